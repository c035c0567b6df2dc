"""Add chirps of free shape one at a time, each from what the others leave."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.chirp._infer._free import _background, _moves
from jaxdecon.chirp._infer._free._mode import Mode, Record
from jaxdecon.chirp._model._free import RESIDUE
from jaxdecon.chirp._prepare._problem import NOISE_FLOOR

_HOPELESS = -8.0
"""The log evidence of a first fit that no further move will make a chirp."""
_SIMPLE = -60.0
"""The log Occam factor of a chirp with a plain curve and envelope."""
_FEWEST_CYCLES = 2.5
"""Real samples that go through fewer are a drift or a thump."""
_MOST = 0.7
"""Of a record's power."""
_PASSES = 3


class Solution(NamedTuple):
    modes: list[Mode]
    """Strongest first."""
    residual: Record
    odds: NDArray
    """The log posterior of each count that was tried, but for a constant."""


def solve(
    record: Record, count: int | None, most: int, announce: Callable[[str], None]
) -> Solution:
    """With `count` chirps, or with as many as add to the evidence, up to `most`."""
    modes: list[Mode] = []
    given = record
    record = flat = _searched(given)
    while True:
        announce(f"searching for chirp {len(modes) + 1}")
        mode = _moves.start(record)
        wanted = count is not None and len(modes) < count
        tried = count is None and len(modes) < most
        # A first fit may be several chirps joined, each far simpler than the whole.
        simpler = mode._replace(log_occam=max(mode.log_occam, _SIMPLE))
        if wanted or (tried and _log_odds(record, simpler, modes) > _HOPELESS):
            mode = _moves.develop(_centred(record, mode), mode)
        if not (wanted or (tried and _log_odds(record, mode, modes) > 0)):
            break
        modes, record = _together(record.less(mode.chirp.first, mode.wave), [*modes, mode])
    modes.sort(key=lambda each: -each.gain)
    odds = [_log_odds(record, each, modes[:index]) for index, each in enumerate([*modes, mode])]
    if flat is not given:
        modes, record = _unflattened(given, modes)
    return Solution(modes, record, np.cumsum([0.0, *odds]))


def own_record(residual: Record, mode: Mode) -> Record:
    return residual.less(mode.chirp.first, -mode.wave)


def _searched(record: Record) -> Record:
    """With loud noise turned down, unless that is chirps that never leave their band."""
    flat, total = _background.flattened(record), np.vdot(record.values, record.values).real
    if flat is record:
        return record
    kept = np.vdot(flat.values, flat.values).real / total
    if kept < _MOST:
        mode = _moves.start(record)
        if mode.gain > _MOST * total and not _spurious(record, mode, []):
            return record
    return flat._replace(values=flat.values / np.sqrt(kept))


def _unflattened(record: Record, modes: list[Mode]) -> tuple[list[Mode], Record]:
    """The same chirps, between the same ends, fitted to the samples as they were given."""
    found = []
    for mode in modes:
        found.append(_moves.refitted(record, mode))
        record = record.less(mode.chirp.first, found[-1].wave)
    for index, mode in enumerate(found):
        if any(_meet(mode, other) for other in found if other is not mode):
            own = own_record(record, mode)
            found[index] = _moves.relevelled(own, mode)
            record = own.less(mode.chirp.first, found[index].wave)
    return sorted(found, key=lambda each: -each.gain), record


def _log_odds(record: Record, mode: Mode, stronger: list[Mode]) -> float:
    """For this chirp beside the others. The count's prior is Poisson with mean 1."""
    # The noise's level is itself uncertain, and a fit to a short chirp lowers it by chance.
    freedom = max(mode.chirp.size * record.parts, min(record.seen.sum() / 2, 128))
    odds = freedom / 2 * np.log1p(max(mode.gain, 0) / (freedom * mode.level))
    odds += mode.log_occam - np.log(len(stronger) + 1)
    return float(min(odds, _HOPELESS) if _spurious(record, mode, stronger) else odds)


def _spurious(record: Record, mode: Mode, stronger: list[Mode]) -> bool:
    residue = any(mode.gain < RESIDUE * each.gain and _meet(mode, each) for each in stronger)
    drift = record.parts == 1 and _cycles(mode) < _FEWEST_CYCLES
    return bool(residue or drift or mode.gain < 100 * NOISE_FLOOR**2 * len(record.seen))


def _cycles(mode: Mode) -> float:
    """How many the chirp would go through at the frequency below which half its energy lies."""
    folded = np.abs(np.angle(np.exp(1j * mode.track.frequency)))
    weights = mode.track.amplitude**2 + 1e-300
    typical = np.quantile(folded, 0.5, weights=weights, method="inverted_cdf")
    return float(typical * mode.chirp.size / (2 * np.pi))


def _meet(one: Mode, other: Mode) -> bool:
    """Whether they overlap in time, or nearly."""
    gap = max(one.chirp.first - other.chirp.stop, other.chirp.first - one.chirp.stop)
    return gap <= max(one.chirp.size, other.chirp.size) // 8


def _centred(record: Record, mode: Mode | None = None) -> Record:
    """Less the offset. A chirp has a mean of its own, which is not part of that."""
    rest = record if mode is None else record.less(mode.chirp.first, mode.wave)
    return record._replace(values=record.values - rest.values[rest.seen].mean() * rest.seen)


def _together(residual: Record, modes: list[Mode]) -> tuple[list[Mode], Record]:
    """Fit the newest chirp, its neighbours in time and the offset again, in turn."""
    near = [index for index, each in enumerate(modes) if _meet(each, modes[-1])]
    for _ in range(_PASSES):
        before = np.vdot(residual.values, residual.values).real
        for index in near:
            own = own_record(_centred(residual), modes[index])
            mode = _moves.relevelled(own, modes[index])
            if len(near) > 1:
                chirp, reach = mode.chirp, mode.chirp.size // 8
                limits = max(chirp.first - reach, 0), min(chirp.stop + reach, len(own.seen))
                mode = _moves.with_ends(own, mode, limits)
            modes[index], residual = mode, own.less(mode.chirp.first, mode.wave)
        after = np.vdot(residual.values, residual.values).real
        if before - after < 5 * min(modes[index].level for index in near):
            break
    return modes, residual
