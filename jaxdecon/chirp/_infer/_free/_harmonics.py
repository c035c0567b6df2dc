"""Which harmonics a chirp has. The ridge that was followed need not be its fundamental."""

from fractions import Fraction
from math import lcm

import numpy as np
from numpy.typing import NDArray

from jaxdecon.chirp._infer._free import _mode
from jaxdecon.chirp._infer._free._mode import Mode, Record, fit, projected
from jaxdecon.chirp._model import _free
from jaxdecon.chirp._model._free import ABSENT, LAW, PHASE_SD, Chirp, Track

_MOST, _HIGHEST_RIDGE = 12, 4
"""Orders: of any harmonic, and of the one that was followed."""
_HARMONIC, _SUBHARMONIC = (10.0, 1e-4, 0.1), (15.0, 1e-3, 0.03)
"""The log likelihood ratio that each needs, its least share of the chirp's energy, and how far its
frequency may stray, as a share of its sweep. Echoes and microphones turn each harmonic's phase."""
_TERMS = 64


def orders(chirp: Chirp) -> list[int]:
    """Each harmonic's multiple of the fundamental."""
    fractions = [Fraction(each).limit_denominator(_MOST) for each in chirp.multiples]
    return [int(each * lcm(*(f.denominator for f in fractions))) for each in fractions]


def revised(record: Record, mode: Mode) -> Mode:
    """With the harmonics that are heard. A lower fundamental is tried once those are fitted."""
    if not mode.track.one_sided:  # At zero all multiples meet, and would only patch the fit there.
        return _with(record, mode, {1.0: mode.track.envelopes[0]})
    divisor = orders(mode.chirp)[0]
    mode = _with(record, mode, _series(record, mode, divisor))
    divisor = orders(mode.chirp)[0]
    for finer in range(2 * divisor, _HIGHEST_RIDGE + 1, divisor):
        heard = _series(record, mode, finer)
        if any(round(multiple * finer) % (finer // divisor) for multiple in heard):
            return _with(record, mode, heard)
    return mode


def _series(record: Record, mode: Mode, divisor: int) -> dict[float, NDArray]:
    """The envelope of each multiple of 1 / `divisor` that is heard, until two in a row are not."""
    chirp, track = mode.chirp, mode.track
    residual = record.less(chirp.first, mode.wave)
    residual = Record(residual.values[chirp.span], residual.seen[chirp.span])
    known = dict(zip(chirp.multiples, track.envelopes, strict=True))
    found, missed = {1.0: known[1.0]}, 0
    for order in range(1, _MOST + 1):
        multiple, missed = order / divisor, (missed + 1) * (order > divisor)
        if order != divisor:
            carrier = np.exp(1j * multiple * track.phase)
            own = residual.less(0, -known.get(multiple, 0) * carrier)
            envelope = _heard(own, track, multiple, order % divisor == 0)
            if envelope is not None:
                found[multiple], missed = known.get(multiple, envelope), 0
                residual = own.less(0, found[multiple] * carrier)
        if missed == 2:
            break
    return found


def _heard(record: Record, track: Track, multiple: float, whole: bool) -> NDArray | None:
    """The envelope at this multiple, if it stands above the noise beside it and keeps step."""
    size, seen, carrier = len(track.phase), record.seen, np.exp(1j * multiple * track.phase)
    basis = _free.legendre(
        size, min(_TERMS, 4 + size // 12, _mode.most_terms(record, track)[1]), 1.0
    )
    lowered, counts = record.values * carrier.conj(), np.arange(1, len(basis) + 1)
    terms = basis @ lowered / size
    rest = (lowered - terms @ basis) * seen
    # A median, since harmonics that are not yet fitted lie beside this one.
    bins = min(max(64, 4 * len(basis)), size * record.parts // 2)
    beside = np.abs(np.fft.fft(rest)[np.arange(bins) - bins // 2]) ** 2
    level = np.median(beside[np.abs(np.arange(bins) - bins // 2) >= len(basis) // 2]) / np.log(2)
    ratios = np.cumsum(np.abs(terms) ** 2) * size**2 / (level + 1e-300)
    ratios = np.maximum(ratios / counts, 1)
    scores = counts * (ratios - 1 - np.log(ratios))
    kept = scores.argmax() + 1
    envelope = (3 - record.parts) * terms[:kept] @ basis[:kept]
    power = np.sum(np.abs(envelope) ** 2) + 1e-300
    # Another chirp that crosses this carrier, or lies beside it, does not keep step.
    turns = np.abs((envelope[:-1].conj() * envelope[1:]).imag).sum() / power * size / (2 * np.pi)
    score, share, stray = _HARMONIC if whole else _SUBHARMONIC
    clear = scores.max() > score and power > share * np.sum(track.amplitude**2)
    sweep = multiple * track.frequency.std() * size / (2 * np.pi)
    return envelope if clear and turns < 1 + stray * sweep else None


def _with(record: Record, mode: Mode, envelopes: dict[float, NDArray]) -> Mode:
    chirp = mode.chirp
    if set(envelopes) == set(chirp.multiples):
        return mode
    known = dict(
        zip(chirp.multiples, zip(chirp.sds[2::2], chirp.sds[3::2], strict=True), strict=True)
    )
    sds = [chirp.sds[LAW], np.full(len(envelopes), PHASE_SD)]
    for multiple, envelope in envelopes.items():
        wide = np.abs(envelope).max() / np.arange(2, _TERMS + 1)
        sds += known.get(multiple, (np.r_[chirp.sds[2][0], wide], np.r_[ABSENT, wide]))
    like = chirp._replace(multiples=tuple(envelopes), sds=tuple(sds))
    track = mode.track._replace(envelopes=np.array(list(envelopes.values())))
    return fit(record, projected(record, track, like), mode.level)
