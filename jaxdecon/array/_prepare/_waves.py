"""Plane waves for several sources, fitted together, from which the chains start.

A beam sees two waves within its main lobe as one between them. A joint fit tells them apart.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize

from jaxdecon.array._prepare import _beam

_FREQUENCIES = 256
_RIDGE = 0.01
"""Noise power over a wave's, which keeps two near-equal waves from cancelling to fit anything."""
_SPLITS = 4


class Wave(NamedTuple):
    slowness: NDArray | None
    delays: NDArray


def several(observed: NDArray, offsets: NDArray | None, beam: _beam.Beam, count: int) -> list[Wave]:
    """`count` waves. Each new one is the beam of what is left, or half of an earlier one."""
    waves, residual = [Wave(beam.slowness, beam.delays)], beam.residual
    while len(waves) < count:
        beam = _beam.form(residual, offsets)
        waves, residual = [*waves, Wave(beam.slowness, beam.delays)], beam.residual
        if offsets is not None:
            found = _together(observed, offsets, np.array([wave.slowness for wave in waves]))
            waves = [Wave(slowness, offsets @ slowness) for slowness in found]
    return waves


def _together(observed: NDArray, offsets: NDArray, slowness: NDArray) -> NDArray:
    """The slownesses that explain most power, with each wave's spectrum free."""
    spectra = fft.rfft(np.nan_to_num(observed)).T
    strongest = np.argsort(-np.sum(np.abs(spectra) ** 2, axis=1))[:_FREQUENCIES]
    spectra, angular = spectra[strongest, :, None], 2 * np.pi * strongest / observed.shape[1]
    unit = _beam.dominant_period(observed) / 8 / np.linalg.norm(offsets.std(axis=0))
    ridge, power = _RIDGE * len(offsets) * np.eye(len(slowness)), np.sum(np.abs(spectra) ** 2)

    def unexplained(scaled: NDArray) -> float:
        delays = offsets @ scaled.reshape(-1, 2).T * unit
        steering = np.exp(-1j * angular[:, None, None] * delays)
        adjoint = steering.conj().swapaxes(1, 2)
        cross = adjoint @ spectra
        return 1 - np.vdot(cross, np.linalg.solve(adjoint @ steering + ridge, cross)).real / power

    starts = [slowness / unit]
    for index in range(len(slowness) - 1):
        for angle in np.pi * np.arange(_SPLITS) / _SPLITS:
            split, step = slowness / unit, np.array([np.cos(angle), np.sin(angle)])
            split[[index, -1]] = split[index] + step, split[index] - step
            starts.append(split)
    fits = [optimize.minimize(unexplained, start.ravel(), method="L-BFGS-B") for start in starts]
    return min(fits, key=lambda each: each.fun).x.reshape(-1, 2) * unit
