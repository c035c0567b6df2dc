"""From a ridge to the chirp that the evidence favours: its ends, its harmonics and its link."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from jaxdecon.chirp._infer._free import _breaks, _harmonics, _mode, _ridge
from jaxdecon.chirp._infer._free._mode import SHORTEST, Mode, Record, fit, projected
from jaxdecon.chirp._model import _free
from jaxdecon.chirp._model._free import ABSENT, AUDIBLE, LAW_SD, PHASE_SD, PHASES, Chirp, Track
from jaxdecon.chirp._prepare._problem import NOISE_FLOOR

_ROUNDS, _EDGE_ROUNDS = 5, 8


def start(record: Record) -> Mode:
    """A first fit of the strongest chirp."""
    total, count = np.vdot(record.values, record.values).real, record.seen.sum() * record.parts

    def merit(mode: Mode) -> float:
        return mode.log_occam - count / 2 * np.log(max(1 - mode.gain / total, 1e-14))

    found: list[Mode] = []
    for ridge in _ridge.ridges(record):
        found.append(
            max((_along(record, *each) for each in _ridge.tracks(record, ridge)), key=merit)
        )
    distinct: list[Mode] = []
    for mode in sorted(found, key=merit, reverse=True):
        if all(mode.gain < 0.9 * other.gain for other in distinct):
            distinct.append(_in_band(record, mode))
    best = max((_harmonics.revised(record, mode) for mode in distinct), key=merit)
    return relevelled(record, best)


def _along(record: Record, track: Track, terms: int, link: int) -> Mode:
    track = _breaks.without_tails(track, 0.1)
    loud = np.flatnonzero(track.amplitude >= 0.1 * track.amplitude.max()) + track.first
    if np.ptp(loud) >= SHORTEST:
        track = track.cut(int(loud[0]), int(loud[-1]) + 1)
    chirp = projected(record, track, _blank(track, terms), link)
    power = np.mean(np.abs(record.values[chirp.span]) ** 2) / record.parts + 1e-12
    mode = _mode.climb(record, chirp, power / 4)
    return fit(record, mode.chirp, _mode.noise_level(record, mode)[0], 1)


def _in_band(record: Record, mode: Mode) -> Mode:
    """The alias whose mean frequency is in (−π, π), or for real samples (0, π)."""
    first, frequency, phase, envelopes = mode.track
    mean = np.average(frequency, weights=mode.track.amplitude**2 + 1e-300)
    shift = 2 * np.pi * np.round(mean / (2 * np.pi))
    track = Track(first, frequency - shift, phase - shift * np.arange(len(phase)), envelopes)
    if record.parts == 1 and mean < shift:
        track = Track(first, -track.frequency, -track.phase, envelopes.conj())
    elif not shift:
        return mode
    return fit(record, projected(record, track, mode.chirp, 1), mode.level)


def develop(record: Record, mode: Mode) -> Mode:
    """Make every kind of move in turn, while the noise's level falls or the chirp changes."""
    limits = (0, len(record.seen))
    cuts: list[int] = []
    mode = _best(record, fit(record, mode.chirp, mode.level), _gated(record, mode))
    for _ in range(_ROUNDS):
        last, known = mode, len(cuts)
        while (piece := _split(record, mode, limits)) is not None:
            # The ridge may only have lost its way, so at first the piece may grow
            # again. If that leads to the same break, it is one between two chirps.
            size, (mode, bounds, cut) = mode.chirp.size, piece
            if any(abs(cut - each) < size / 10 for each in cuts):
                limits = bounds
            cuts.append(cut)
        mode = relevelled(record, _harmonics.revised(record, mode))
        mode = _best(
            record, mode, (projected(record, mode.track, mode.chirp, k) for k in links(mode))
        )
        mode = relevelled(record, with_ends(record, mode, limits))
        same = mode.chirp.multiples == last.chirp.multiples and mode.level > 0.8 * last.level
        if same and not cuts[known:] and abs(mode.chirp.size / last.chirp.size - 1) <= 0.05:
            break
    return mode


def relevelled(record: Record, mode: Mode) -> Mode:
    for _ in range(4):
        last, mode = mode, fit(record, mode.chirp, _mode.noise_level(record, mode)[0], 3)
        if mode.level > 0.7 * last.level:
            break
    return mode


def refitted(record: Record, mode: Mode) -> Mode:
    """To samples in which the chirp has the same phase, but perhaps another envelope."""
    values = record.values[mode.chirp.span]
    scale = (
        np.vdot(mode.wave, values).real * (3 - record.parts) / np.vdot(mode.wave, mode.wave).real
    )
    track = mode.track._replace(envelopes=mode.track.envelopes * scale)
    sds = [*mode.chirp.sds[:2], *(each * max(abs(scale), 1) for each in mode.chirp.sds[2:])]
    chirp = projected(record, track, mode.chirp._replace(sds=tuple(sds)))
    return relevelled(record, fit(record, chirp, mode.level * scale**2 + NOISE_FLOOR**2))


def links(mode: Mode) -> list[int]:
    """The others that the chirp could have. All but the linear need a frequency of one sign."""
    signed = mode.track.one_sided
    return [link for link in _free.LINKS if link != mode.chirp.link and (signed or link == 1)]


def with_ends(record: Record, mode: Mode, limits: tuple[int, int]) -> Mode:
    """Move either end, within the `limits`, while that adds to the evidence."""
    moving = {-1, 1}
    for _ in range(_EDGE_ROUNDS):
        for side in sorted(moving):
            last, mode = mode, _best(record, mode, _other_ends(record, mode, side, limits))
            if _crept(record, last, mode):
                mode = last
            if mode.log_evidence < last.log_evidence + _enough(mode):
                moving.remove(side)
    track = _breaks.without_tails(mode.track)
    if len(track.phase) == mode.chirp.size:
        return mode
    return fit(record, projected(record, track, mode.chirp), mode.level)


def _crept(record: Record, last: Mode, mode: Mode) -> bool:
    """Whether the chirp has grown by bending its law over a jump, into the next chirp."""
    old, new = last.chirp, mode.chirp
    if new.size <= old.size:
        return False
    places = (
        new.first + (gap.first + gap.stop) // 2
        for gap in _breaks.candidates(mode, record.seen[new.span])
    )
    if new.first < old.first:
        return any(place < old.first + 4 * SHORTEST for place in places)
    return any(place > old.stop - 4 * SHORTEST for place in places)


def beyond(
    record: Record, chirp: Chirp, side: int, room: int, reach: float
) -> tuple[Track, NDArray, NDArray]:
    """The track with `room` more samples at its start (−1) or its end (1).

    Also, from its other end outwards, the samples times the wave's conjugate, and the wave's power.
    """
    local = _free.evaluate(chirp, room * (side < 0), room * (side > 0), reach)
    span = slice(local.track.first, local.track.first + chirp.size + room)
    wave = local.wave if record.parts == 2 else local.wave.real
    products = record.values[span] * local.wave.conj()
    return local.track, products[::side], (np.abs(wave) ** 2 * record.seen[span])[::side]


def _enough(mode: Mode) -> float:
    """The least gain in log evidence that is worth another fit."""
    return max(1.0, 1e-4 * mode.log_evidence)


def _best(record: Record, mode: Mode, trials: Iterable[Chirp]) -> Mode:
    fits = (fit(record, each, mode.level) for each in trials)
    return max([mode, *fits], key=lambda each: each.log_evidence)


def _blank(track: Track, terms: int) -> Chirp:
    """Priors for one harmonic that are wide enough for any start."""
    amplitude = track.amplitude.max()
    law = np.r_[LAW_SD, LAW_SD, np.full(max(terms - 2, 0), 0.1), np.full(4, ABSENT)]
    envelope = np.r_[max(2.0, amplitude), amplitude / np.arange(2, 13)]
    return Chirp(0, 0, 1, 0.0, (1.0,), (), (law, np.array([PHASE_SD]), envelope, np.zeros(0)))


def _gated(record: Record, mode: Mode) -> Iterator[Chirp]:
    """The stretch that best fits one amplitude, since a smooth envelope only rings at a step."""
    chirp, track = mode.chirp, mode.track
    unit = np.exp(1j * (track.phase + chirp.series[PHASES][0]))
    unit *= np.sign(chirp.series[2][0]) or 1.0
    sums = np.r_[0, np.cumsum((record.values[chirp.span] * unit.conj()).real)]
    counts = np.r_[0, np.cumsum(record.seen[chirp.span])]
    ends = [0, chirp.size]
    for side in (0, 1, 0, 1):
        other = ends[1 - side]
        gains = (sums - sums[other]) ** 2 / np.maximum(np.abs(counts - counts[other]), 1)
        ends[side] = int(gains.argmax())
    first, stop = sorted(ends)
    if SHORTEST <= stop - first < chirp.size:
        yield projected(record, track.cut(chirp.first + first, chirp.first + stop), chirp)


def _other_ends(record: Record, mode: Mode, side: int, limits: tuple[int, int]) -> Iterator[Chirp]:
    """Ends further out, where the wave goes on, and further in, where it has died away."""
    chirp, size = mode.chirp, mode.chirp.size
    whole = chirp.first - limits[0] if side < 0 else limits[1] - chirp.stop
    room, trials = min(whole, size), {}
    gains, enough = [], _enough(mode)
    for reach in (0.0, 0.05, 0.25) if room else ():
        track, products, powers = beyond(record, chirp, side, room, reach)
        sums, energies = np.cumsum(products[size:]), np.cumsum(powers[size:]) + 1e-300
        # The samples beyond may have any amplitude, and their phase may be a little off.
        gain = (sums.real**2 + sums.imag**2 / 2) / energies
        # What sets in only after a silence is another chirp.
        gain *= np.abs(sums[np.arange(room) // 2]) >= 0.25 * np.abs(sums)
        best = int(gain.argmax())
        gains.append((gain[best], size + best + 1, sums[best].real / energies[best], track))
    if gains:
        gain, length, scale, track = max(gains, key=lambda each: each[0])
        amplitude = abs(scale) * mode.track.amplitude[::side][-1]
        if gain > 3 * mode.level and amplitude > AUDIBLE / 2 * mode.track.amplitude.max():
            scales = np.r_[np.ones(size), np.full(room, np.clip(scale, -3, 3))][::side]
            trials[length] = track._replace(envelopes=track.envelopes * scales)
    track, products, powers = beyond(record, chirp, side, room, 0.05)
    profile = np.cumsum(2 * products.real - powers) / (2 * mode.level)
    if profile.max() > profile[size - 1] + enough:
        trials.setdefault(int(profile.argmax()) + 1, track)
    if whole <= size // 8:
        trials.setdefault(size + whole, track)
    amplitude = mode.track.amplitude[::side]
    faint = min(0.3 * amplitude.max(), 0.5 * mode.level**0.5)
    for floor in (faint, 0.4 * amplitude.max()):
        trials.setdefault(int(np.flatnonzero(amplitude >= floor)[-1]) + 1, track)
    for length, track in trials.items():
        first = chirp.first if side > 0 else chirp.stop - length
        # A cut that loses more than its simpler envelope could ever gain is not worth a fit.
        lost = profile[size - 1] - profile[min(length, size) - 1]
        if SHORTEST <= length != size and lost < -mode.log_occam / 2:
            yield projected(record, track.cut(first, first + length), chirp)


def _split(
    record: Record, mode: Mode, limits: tuple[int, int]
) -> tuple[Mode, tuple[int, int], int] | None:
    """The stronger of two chirps taken for one, the limits that part them, and the cut."""
    chirp = mode.chirp
    for gap in _breaks.candidates(mode, record.seen[chirp.span]):
        first, stop = chirp.first + gap.first, chirp.first + gap.stop
        pieces = [
            fit(record, projected(record, mode.track.cut(*ends), chirp, 1), mode.level, 3)
            for ends in ((chirp.first, first), (stop, chirp.stop))
        ]
        # Both readings are credited with what the whole explains within the break.
        between = record.values[first:stop]
        left = record.less(chirp.first, mode.wave).values[first:stop]
        shared = (np.vdot(between, between) - np.vdot(left, left)).real / (2 * mode.level)
        if gap.certain or sum(each.log_evidence for each in pieces) + shared > mode.log_evidence:
            cut, later = (first + stop) // 2, pieces[1].gain > pieces[0].gain
            bounds = (cut, limits[1]) if later else (limits[0], cut)
            return relevelled(record, pieces[int(later)]), bounds, cut
    return None
