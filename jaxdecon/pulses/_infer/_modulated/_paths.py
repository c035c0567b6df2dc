"""Three trellises that read a modulated train's losses, spurious pulses and pauses.

`smooth` knows no pattern, only that an interval is mostly like the last. `tabled` follows a table
of moves among places, such as a cycle's. `nearby` keeps within a slot of a path already found.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxdecon.inference import _devices
from jaxdecon.inference._chunks import CHUNK
from jaxdecon.pulses._model import _intervals, _regression
from jaxdecon.pulses._model._intervals import BLOCK, DEPTH, PAUSE, SPURIOUS, UNKNOWN, AnyArray, Data
from jaxdecon.pulses._model._regression import Numbering
from jaxdecon_kernels import markov

LONGEST_GAP, LONGEST_CYCLE = 8, 512
"""In intervals. A longer gap is read as a pause."""
_COUNTS = np.arange(1, LONGEST_GAP + 1)
COUNT_PRIOR = np.r_[0.85, 0.15 * _intervals.run_probability(_COUNTS[1:] - 2.0, 1.0)]
"""By count, before the rate of losses is known."""
_PHASES = 64
_SPURIOUS, _PAUSE = 0.02, 0.005


class Moves(NamedTuple):
    """Each (move, place): the ways into a place."""

    source: AnyArray
    count: AnyArray
    mean: AnyArray
    prior: AnyArray


def smooth(data: Data) -> Numbering:
    with np.errstate(invalid="ignore"):
        changes = np.abs(np.diff(np.log(data.gaps[~data.unknown[:, 0], 0])))
    scale = np.clip(np.median(changes), 0.003, 0.1)
    return numbered(_marked(_smooth(data, scale), data))


def cyclic(data: Data, levels: NDArray, scale: float) -> Numbering:
    """The best path around a cycle. A slot, modulo the period, is a place in it."""
    period = len(levels)
    sources = (np.arange(period) - _COUNTS[:, None]) % period
    moves = Moves(sources, _COUNTS[:, None], levels[sources].cumsum(axis=0), COUNT_PRIOR[:, None])
    count, place = tabled(data, moves, scale, 64 if period <= 64 else LONGEST_CYCLE)
    skips = (np.diff(place, prepend=0) - 2) % period + 2
    return Numbering(count, np.cumsum(np.where(count < 0, skips, count)))


def waving(data: Data, mean: float, amplitude: float, frequency: float, scale: float) -> Numbering:
    """The best path along a wave that is roughly known. A place is a phase, which may slip."""
    angles = 2 * np.pi * np.arange(_PHASES) / _PHASES
    means = (mean + amplitude * np.sin(angles - frequency * _COUNTS[:, None])).cumsum(axis=0)
    count, slips = np.repeat(_COUNTS, 3), np.tile([-1, 0, 1], LONGEST_GAP)
    exact = count * frequency * _PHASES / (2 * np.pi)
    turns = np.rint(exact).astype(int) + slips
    prior = COUNT_PRIOR[count - 1] * np.exp(-((turns - exact) ** 2)) / np.pi**0.5
    sources = (np.arange(_PHASES) - turns[:, None]) % _PHASES
    moves = Moves(sources, count[:, None], means[count - 1], prior[:, None])
    move = tabled(data, moves, np.hypot(scale, 2 * amplitude / _PHASES), _PHASES)[0]
    return numbered(np.where(move > 0, count[move - 1], move))


def tabled(data: Data, moves: Moves, scale: float, width: int) -> tuple[NDArray, NDArray]:
    """The move that ends at each arrival, counted from 1, and the place. Places pad to `width`."""
    padding = (0, 0), (0, width - moves.mean.shape[1])
    padded = Moves(*(np.pad(each, padding) for each in np.broadcast_arrays(*moves)))
    found = _tabled(data, padded._replace(source=padded.source.astype(np.int32)), np.float64(scale))
    return _marked(found, data), np.asarray(found.place)[: data.size].astype(int)


def numbered(count: NDArray) -> Numbering:
    """Each stretch begins a few slots on, so that `nearby` has room."""
    return Numbering(count, np.cumsum(np.where(count < 0, 2, count)))


def nearby(
    data: Data, path: Numbering, levels: NDArray, variance: float, tail: float, seed: int
) -> tuple[Numbering, list[Numbering]]:
    """The best path, and a chunk of draws. `levels` must reach well beyond the last slot."""
    size, sent = len(path.count), np.r_[0, np.cumsum(levels)]
    # An arrival that was spurious may turn out to be the pulse of the slot that it lies nearest.
    times = np.cumsum(data.gaps[:size, 0])
    latest = np.maximum.accumulate(np.where(path.count != SPURIOUS, np.arange(size), 0))
    centre = np.searchsorted(sent[:-1] + levels / 2, sent[path.slot] + times - times[latest])
    centre = np.pad(np.clip(centre, 1, len(levels) - 1), (0, len(data.gaps) - size), "edge")
    slots = centre[:, None] + np.arange(-1, 2)
    earlier = np.stack([np.roll(slots, depth + 1, axis=0) for depth in range(DEPTH)], axis=1)
    here, there = slots[:, None, None, :], earlier[..., None]
    residuals = data.gaps[..., None, None] - (sent[here] - sent[there])
    counts = np.clip(here - there, 0, _intervals.LONGEST_RUN).astype(np.int32)
    loss, run = _regression.loss_rates(path.count)
    shape, rate = data.priors.spurious
    rates = _intervals.Rates(
        np.log(loss / (1 - loss)),
        np.log(run),
        np.log((shape + (path.count == SPURIOUS).sum()) / (rate + times[-1])),
        np.log(path.stretches / (size + data.priors.pause[1])),
    )
    found = _nearby(np.uint32(seed), data, residuals, counts, np.array([variance, tail]), rates)
    paths = []
    for each in zip(*jax.device_get(found), strict=True):
        count = _marked(markov.TrellisPath(*each), data)
        slot = np.where(count != SPURIOUS, centre[:size] + each[1][:size] - 1, 0)
        paths.append(Numbering(count, np.maximum.accumulate(slot)))
    return paths[0], paths[1:]


def _marked(path: markov.TrellisPath, data: Data) -> NDArray:
    """A restart that the data force is `UNKNOWN`, not a pause."""
    count, depth = (np.asarray(each)[: data.size].astype(int) for each in (path.count, path.depth))
    return np.where((count == PAUSE) & data.unknown[np.arange(data.size), depth], UNKNOWN, count)


def _trellis(
    data: Data,
    ways: Callable[[Callable], tuple],
    entry: Array,
    spurious: AnyArray = _SPURIOUS,
    pause: AnyArray = _PAUSE,
) -> markov.Trellis:
    """`ways` gives a block's sources, counts and weights, given a function that cuts it out."""

    def edges(first: Array) -> markov.Edges:
        def cut(values: Array) -> Array:
            return lax.dynamic_slice_in_dim(values, first, BLOCK)

        gaps, unknown = cut(data.gaps), cut(data.unknown)
        source, count, weight = jnp.broadcast_arrays(*ways(cut))
        restart = jnp.where(
            unknown, _intervals.edge_weight(gaps), pause * _intervals.pause_density(gaps)
        )
        return markov.Edges(
            source.astype(jnp.int32),
            count.astype(jnp.int32),
            jnp.where(unknown[..., None, None], 0, weight),
            restart[..., None] * entry[None, None],
        )

    ending = _intervals.ending(data)
    return markov.Trellis(edges, BLOCK, len(entry), data.size, jnp.asarray(spurious), ending)


@_devices.compiled
def _smooth(data: Data, scale: Array) -> markov.TrellisPath:
    """A place is the (depth, count) of the last gap, which tell its level; or else a restart."""
    depth, count = (jnp.asarray(each) for each in np.indices((DEPTH, LONGEST_GAP)).reshape(2, -1))
    places, logs = len(depth) + 1, jnp.log(jnp.maximum(data.gaps, 1e-30))
    before = jnp.stack([jnp.roll(logs, back + 1, axis=0) for back in range(DEPTH)], axis=1)
    log_counts, prior = (
        jnp.log(count + 1.0)[None],
        jnp.array(COUNT_PRIOR.tolist())[count][None, None],
    )

    def cauchy(change: Array, width: AnyArray) -> Array:
        return width / jnp.pi / (width**2 + change**2)

    def ways(cut: Callable) -> tuple:
        own = cut(logs)[:, depth]
        last = cut(before)[:, depth[None, :], depth[:, None]] - log_counts[..., None]
        level = (own - log_counts)[:, None]
        # Mostly a small step, and now and then a switch.
        step = 0.9 * cauchy(level - last, scale) + 0.1 * cauchy(level - last, 0.5)
        weight = jnp.concatenate([step, cauchy(level, 1.0)], axis=1) * prior / jnp.exp(own)[:, None]
        at_depth = (jnp.arange(DEPTH)[:, None] == depth[None])[None, :, None]
        weight = jnp.pad(jnp.where(at_depth, weight[:, None], 0), [(0, 0)] * 3 + [(0, 1)])
        return jnp.arange(places)[:, None], jnp.append(count + 1, 1), weight

    trellis = _trellis(data, ways, jnp.eye(places)[-1])
    return markov.trellis_viterbi(trellis, len(data.gaps))[0]


@_devices.compiled
def _tabled(data: Data, moves: Moves, scale: Array) -> markov.TrellisPath:
    variance = (scale**2 * jnp.maximum(moves.count, 1))[None, None]
    height = moves.prior[None, None] * 2 / jnp.pi * lax.rsqrt(3 * variance)

    def ways(cut: Callable) -> tuple:
        squares = (cut(data.gaps)[..., None, None] - moves.mean[None, None]) ** 2
        weight = height / (1 + squares / (3 * variance)) ** 2  # Student's t on three degrees.
        return moves.source, jnp.arange(len(moves.mean))[:, None] + 1, weight

    used = moves.prior[0] > 0
    return markov.trellis_viterbi(_trellis(data, ways, used / used.sum()), len(data.gaps))[0]


@_devices.compiled
def _nearby(
    seed: Array, data: Data, residuals: Array, counts: Array, noise: Array, rates: _intervals.Rates
) -> markov.TrellisPath:
    def ways(cut: Callable) -> tuple:
        count = jnp.maximum(cut(counts), 1)
        variance = noise[0] * jnp.where(data.accumulates, count, 1)
        weight = _intervals.noise_density(cut(residuals), variance, noise[1])
        weight *= _intervals.count_probability(count, rates) * (cut(counts) > 0)
        return jnp.arange(3)[:, None], count, weight

    spurious, pause = jnp.exp(rates.log_spurious), jax.nn.sigmoid(rates.logit_pause)
    trellis, length = _trellis(data, ways, jnp.ones(3) / 3, spurious, pause), len(data.gaps)
    keys = jax.random.split(jax.random.key(seed), CHUNK)
    drawn = jax.vmap(lambda key: markov.trellis_sample(key, trellis, length)[0])(keys)
    best = markov.trellis_viterbi(trellis, length)[0]
    return jax.tree.map(lambda one, many: jnp.concatenate([one[None], many]), best, drawn)
