"""One chirp's posterior: a mixture of normal approximations, over its links and its priors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.special import softmax

from jaxdecon.chirp._infer._free import _harmonics, _mode, _moves
from jaxdecon.chirp._infer._free._mode import SHORTEST, Mode, Record
from jaxdecon.chirp._infer._posterior import Shape
from jaxdecon.chirp._model import _free
from jaxdecon.chirp._model._free import AUDIBLE, LAW, PHASES, Chirp, Local

_SWITCHING = 0.005
"""The share of a chirp, at each end, that has no say in its law: a switch jolts the phase."""
_STRATA = 40
"""Priors of the law that are drawn, each for an equal share of the draws."""
_CURVES = 200
"""Draws of whole curves, which give the spread of the wave and the ends."""
_ONE_WAY = 0.05
"""The share of the draws that must sweep one way for the reported curve to."""


class _Sweeps(NamedTuple):
    """Under one link, a draw of the frequency is mode + draw @ slopes."""

    mode: NDArray
    slopes: NDArray
    draws: NDArray


def shape(
    record: Record, alone: Record, mode: Mode, count: int, steps: int, random: np.random.Generator
) -> Shape:
    """With `count` draws, and a forecast of so many `steps`.

    The `record` is less all other chirps. `alone` keeps those that come before or after this one,
    and decides half the draws of its ends: a sample that fits two chirps may be either's.
    """
    chirp, length = mode.chirp, len(record.seen)
    freedom = _mode.noise_level(record, mode)[1]
    curves = _departures(mode, _CURVES, freedom, random)
    local = _free.evaluate(chirp)
    amplitudes = _amplitudes(chirp, local, curves)
    peaks = amplitudes.max(axis=1, keepdims=True)
    first, last = (
        np.where(
            random.random(count) < 0.5,
            *(
                _ends(each, mode, amplitudes >= AUDIBLE * peaks, side, count, random)
                for each in (record, alone)
            ),
        )
        for side in (-1, 1)
    )
    last = np.maximum(last, first)
    span = slice(int(np.median(first)), int(np.median(last)) + 1)
    ringing = (last == length - 1) & (steps > 0)
    before = max(chirp.first - int(first.min()), 0)
    after = max(int(last.max() + 1 + steps * ringing.any()) - chirp.stop, 0)
    times = np.arange(chirp.first - before, chirp.stop + after)
    reach = min(max(before, after) / chirp.size, 0.25)
    heard = slice(span.start - times[0], span.stop - times[0])

    # Weighted least squares for the nearest linear chirp, about the middle of this one.
    middle, fundamental = chirp.first + chirp.size // 2, _harmonics.orders(chirp)[0]
    weights = np.pad(mode.track.amplitude, (before, after)) + 1e-12
    powers = ((times - middle) / chirp.size)[:, None] ** np.arange(3)
    nearest = np.linalg.pinv(powers * weights[:, None])[1:] * weights
    nearest /= np.array([[chirp.size], [chirp.size**2.0]])

    steady, margin = record.seen.copy(), int(_SWITCHING * chirp.size)
    steady[chirp.first : chirp.first + margin] = steady[chirp.stop - margin : chirp.stop] = False
    core = Record(record.values * steady, steady)
    rivals = [
        _mode.fit(core, _mode.projected(core, mode.track, chirp, link), mode.level, 3)
        for link in (chirp.link, *_moves.links(mode))
    ]
    shares = softmax([each.log_evidence for each in rivals])
    chosen = random.choice(len(rivals), count, p=shares)
    edges, lines = np.zeros((count, 2)), np.zeros((count, 2))
    sweeps, future = {}, np.zeros((count, steps), complex)
    for index in np.unique(chosen):
        rival, own = rivals[index], np.flatnonzero(chosen == index)
        moved = _departures(rival, len(own), freedom, random)
        law, wide = (
            moved[:, rival.chirp.blocks[LAW]],
            _free.evaluate(rival.chirp, before, after, reach),
        )
        for side, at in enumerate((first[own] - times[0], last[own] - times[0])):
            edges[own, side] = wide.track.frequency[at]
            edges[own, side] += np.einsum("dc,cd->d", law, wide.frequency_slopes[:, at])
        lines[own] = nearest @ wide.track.phase + law @ (wide.phase_slopes @ nearest.T)
        sweeps[index] = _Sweeps(wide.track.frequency[heard], wide.frequency_slopes[:, heard], law)
        if ringing.any():
            future[own] = _continued(rival.chirp, wide, moved, steps) * ringing[own, None]

    frequency, variance = _band([sweeps[i] for i in sorted(sweeps, key=lambda i: -shares[i])])
    variance += np.pad(_discord(mode), (before, after), "edge")[heard]
    inside = slice(max(span.start - chirp.first, 0), max(span.stop - chirp.first, 1))
    sizes = np.sqrt(np.mean(amplitudes[:, inside] ** 2, axis=1))
    waves = np.tensordot(curves, _free.jacobian(chirp, local, record.parts), 1)
    return Shape(
        # An end may lie anywhere within its sample.
        ends=np.c_[first, last] + random.uniform(-0.5, 0.5, (count, 2)),
        end_frequencies=edges / fundamental,
        nearest=lines / fundamental,
        middle=middle,
        amplitude=np.resize(sizes, count),
        orders=sorted(_harmonics.orders(chirp)),
        heard=span,
        frequency=frequency / fundamental,
        frequency_sd=np.sqrt(variance) / fundamental,
        span=chirp.span,
        envelope=mode.track.amplitude,
        wave=mode.wave,
        wave_sd=waves.std(axis=0),
        future=future,
    )


def _band(links: list[_Sweeps]) -> tuple[NDArray, NDArray]:
    """One curve, and the mean square of the draws about it. The likeliest link is first.

    Most chirps sweep one way, so the curve turns back only if the data insist.
    """
    curve, count = links[0].mode, sum(len(each.draws) for each in links)
    way, every = np.sign(curve[-1] - curve[0]), len(curve) // _CURVES + 1
    if (way * np.diff(curve) < 0).any():
        total, steady = np.zeros(len(curve)), 0
        for mode, slopes, draws in links:
            kept = (way * np.diff(mode[::every] + draws @ slopes[:, ::every]) >= 0).all(axis=1)
            total += kept.sum() * mode + draws[kept].sum(axis=0) @ slopes
            steady += kept.sum()
        curve = total / steady if steady >= _ONE_WAY * count else curve
    squares = np.zeros(len(curve))
    for mode, slopes, draws in links:
        squares += (mode - curve) * (len(draws) * (mode - curve) + 2 * draws.sum(axis=0) @ slopes)
        squares += np.sum(slopes * (draws.T @ draws @ slopes), axis=0)
    return curve, np.maximum(squares / count, 0)


def _departures(mode: Mode, count: int, freedom: float, random: np.random.Generator) -> NDArray:
    """(draw, coefficient), from the mode's. The noise's level has so many degrees of `freedom`."""
    sds, own = np.concatenate(mode.chirp.sds), _mode.free_terms(mode.chirp, LAW)
    choices, picked = sds[None, own], np.zeros(count, int)
    if own.stop > own.start:
        priors = _mode.priors(mode, LAW, sds)
        choices = priors.sds.reshape(priors.log_weights.size, -1)
        strata = (random.integers(_STRATA, size=count) + 0.5) / _STRATA
        picked = np.searchsorted(np.cumsum(softmax(priors.log_weights)), strata)
    scatter = random.standard_normal((len(sds), count))
    scatter *= np.sqrt(freedom / random.chisquare(freedom, count))
    for each in np.unique(picked):
        sds[own], drawn = choices[each], picked == each
        root = _mode.factor(mode.curvature, sds)
        centre = linalg.solve_triangular(root, _mode.pull(mode, sds), lower=True)
        moved = linalg.solve_triangular(root, centre[:, None] + scatter[:, drawn], 1, True)
        scatter[:, drawn] = moved * sds[:, None]
    return scatter.T


def _discord(mode: Mode) -> NDArray:
    """The mean square by which the harmonics, weighed by their power, stray from one frequency."""
    envelopes, multiples = mode.track.envelopes, np.array(mode.chirp.multiples)[:, None]
    powers = np.abs(envelopes) ** 2 + 1e-300
    turning = (envelopes.conj() * np.gradient(envelopes, axis=1)).imag / multiples
    return np.sum(turning**2 / powers, axis=0) / powers.sum(axis=0)


def _amplitudes(chirp: Chirp, local: Local, departures: NDArray) -> NDArray:
    """(draw, sample), of all the harmonics together."""
    total = np.zeros((len(departures), chirp.size))
    for series, block in zip(chirp.series[2:], chirp.blocks[2:], strict=True):
        total += ((series + departures[:, block]) @ local.basis[: len(series)]) ** 2
    return np.sqrt(total)


def _ends(
    record: Record, mode: Mode, audible: NDArray, side: int, count: int, random: np.random.Generator
) -> NDArray:
    """Draws of the first (`side` −1) or the last sample.

    A chirp that is still `audible` where its span ends may stop at any sample near there, or fade
    from there along a straight line, unseen in the noise.
    """
    chirp, size = mode.chirp, mode.chirp.size
    whole = chirp.first if side < 0 else len(record.seen) - chirp.stop
    room = min(whole, size)
    _, products, powers = _moves.beyond(record, chirp, side, room, 0.05)
    stops = np.cumsum(2 * products.real - powers)
    steps = np.arange(1.0, room + 1)

    def faded(values: NDArray, power: int) -> NDArray:
        return np.cumsum(values[size:] * steps**power) / (steps + 1) ** power

    fades = 2 * (faded(products.real, 0) - faded(products.real, 1))
    fades -= faded(powers, 0) - 2 * faded(powers, 1) + faded(powers, 2)
    weights = stops / (2 * mode.level)
    weights[size:] = np.logaddexp(weights[size:], (stops[size - 1] + fades) / (2 * mode.level))
    weights[: SHORTEST - 1] = -np.inf
    # As in the evidence, the record's own end is as likely as all other samples together.
    weights[-1] += np.log(len(record.seen)) * (room == whole)
    lengths = 1 + random.choice(size + room, count, p=softmax(weights))
    heard = np.resize(size - audible[:, ::-side].argmax(axis=1), count)
    lengths = np.where(heard < size, np.minimum(heard, lengths), lengths)
    return chirp.stop - lengths if side < 0 else chirp.first + lengths - 1


def _continued(chirp: Chirp, local: Local, departures: NDArray, steps: int) -> NDArray:
    """(draw, step): the wave at the last `steps` of the `local` track, whose envelopes hold."""
    moved = [departures[:, block] for block in chirp.blocks]
    phase = local.track.phase[-steps:] + moved[LAW] @ local.phase_slopes[:, -steps:]
    ends = [
        (each + change) @ local.basis[: len(each), -1]
        for each, change in zip(chirp.series[2:], moved[2:], strict=True)
    ]
    total = np.zeros(phase.shape, complex)
    angles = (chirp.series[PHASES] + moved[PHASES]).T
    for multiple, angle, a, b in zip(chirp.multiples, angles, ends[::2], ends[1::2], strict=True):
        total += (a + 1j * b)[:, None] * np.exp(1j * (multiple * phase + angle[:, None]))
    return total
