"""The strongest beam of every window, a block at a time."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._scan._detect import _beam, _noise
from jaxdecon.array._scan._detect._noise import Noise, Reader, Spectra
from jaxdecon.array._scan._plan import Plan
from jaxdecon.inference import _checkpoint, _progress

_BATCH, _SMALL_BATCH, _LARGE_SCAN = 128, 16, 10**8
"""The last is in products of a window, a beam and a sensor: below it, compiling costs more."""
_SAMPLES = 4
"""Of a block's loudest windows, and of its most coherent, whose spectra are kept."""

_weights = jax.jit(_beam.beam_weights)
_f_statistics = jax.jit(_beam.f_statistics)


class Windows(NamedTuple):
    """The first axis is over windows, over `Samples` or over blocks."""

    number: NDArray
    f_statistic: NDArray
    point: NDArray
    """Of the plan's slownesses."""
    present: NDArray
    """(window, sensor)."""
    samples: NDArray
    """(sample, bin, sensor): spectra in which to look for faulty sensors, over the noise."""
    sample_merits: NDArray
    """(sample, 2): their power over the noise, and their F."""
    quiet: NDArray
    """(block): how many windows the noise was learnt from."""
    noise_point: NDArray
    """(block): where most of the noise comes from."""
    noise_share: NDArray
    """(block): the share of its power that does."""


class Beams:
    """A plan's grid on the device. Windows go to it in batches of one or two sizes."""

    def __init__(self, plan: Plan) -> None:
        turns = 2j * np.pi * plan.offsets @ plan.slownesses[: len(plan.slownesses) // 2].T
        factors = (plan.frequencies[0], plan.rate / plan.size)
        phases = (np.exp(turns * each).astype(np.complex64) for each in factors)
        self._steering = _beam.Steering(*map(jax.device_put, phases))
        self._large = sum(map(len, plan.blocks)) * 2 * turns.size > _LARGE_SCAN

    def weights(self, noise: Noise, present: NDArray) -> jax.Array:
        return _weights(noise.precision(present).astype(np.complex64), self._steering)

    def maps(self, scaled: NDArray, present: NDArray, noise: Noise) -> tuple[NDArray, NDArray]:
        """F for each window and slowness, and the noise's power in each beam."""
        anywhere = np.asarray(present.any(axis=0) | ~present.any())
        weights, counts = self.weights(noise, anywhere), present.sum(axis=1)
        weighted = np.zeros(scaled.shape, complex)
        patterns, which = np.unique(np.packbits(present, axis=1), axis=0, return_inverse=True)
        for index in range(len(patterns)):
            rows = np.flatnonzero(which == index)
            columns = noise.precision(present[rows[0]]) @ scaled[rows].transpose(1, 2, 0)
            weighted[rows] = columns.transpose(2, 0, 1)
        power = np.einsum("wbs,wbs->w", scaled.conj(), weighted).real
        weighted /= np.sqrt(np.maximum(power, 1e-300))[:, None, None]
        # The weights are those of all the sensors, and a beam of fewer holds that much less.
        whole = np.maximum(counts, 1) / anywhere.sum()
        parts = weighted.astype(np.complex64), *np.array([whole, np.maximum(counts, 1)], "f4")
        maps = np.empty((len(scaled), weights.shape[1]), np.float32)
        batch = _BATCH if self._large and len(scaled) > _BATCH / 2 else _SMALL_BATCH
        for first in range(0, len(scaled), batch):
            rows = np.minimum(np.arange(first, first + batch), len(scaled) - 1)
            found = _f_statistics(*(each[rows] for each in parts), weights, self._steering)
            maps[first : first + batch] = np.asarray(found)[: len(scaled) - first]
        return maps, np.asarray(weights)


def scan_all(reader: Reader, beams: Beams, progress: bool) -> Windows:
    plan, signs, found = reader.plan, reader.signs, []
    stage = "scanning" if (signs == 1).all() else "scanning again, with the faults mended"
    total = sum(map(len, plan.blocks))
    with _progress.progress_bar(progress, desc=stage, total=total, unit=" windows") as bar:
        for block in plan.blocks:
            found += _checkpoint.cached(
                f"windows {block.start} to {block.stop} with signs {signs.tolist()}",
                partial(_scan_block, reader, beams, block),
                lambda: Windows(*[0] * len(Windows._fields)),  # type: ignore[arg-type]
            )
            bar.update(len(block))
    return Windows(*map(np.concatenate, zip(*found, strict=True)))


def _scan_block(reader: Reader, beams: Beams, block: range) -> list[Windows]:
    found, signs = reader.spectra(block), reader.signs
    noise = reader.noise(block, found)
    used = found.present.sum(axis=1) >= max(min(3, np.count_nonzero(signs)), 2)
    found = Spectra(found.values[used], found.present[used])
    scaled, level = _noise.balanced(found, noise.scale)
    maps, weights = beams.maps(scaled, found.present, noise)
    point = maps.argmax(axis=1)
    merits = np.column_stack([level, maps[np.arange(len(maps)), point]])
    kept = np.unique(np.argsort(-merits, axis=0)[:_SAMPLES])
    power = np.einsum("bii->b", noise.covariance).real / len(signs)
    shares, alone = (weights / power[:, None]).mean(axis=0), 1 / max(found.present.any(0).sum(), 2)
    return [
        Windows(
            number=np.array(block)[used],
            f_statistic=merits[:, 1],
            point=point,
            present=found.present,
            samples=scaled[kept].astype(np.complex64),
            sample_merits=merits[kept],
            quiet=np.array([noise.quiet]),
            noise_point=shares.argmax(keepdims=True),
            noise_share=(shares.max(keepdims=True) - alone) / (1 - alone),
        )
    ]
