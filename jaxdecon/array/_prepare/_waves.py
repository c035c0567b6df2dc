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
_SPLITS = (0.5, 0.25, 0.75, 0.0)
"""Half turns from a wave's own direction, along which it is split in two."""


class Waves(NamedTuple):
    slowness: NDArray | None
    """Of the first."""
    delays: NDArray
    """(source, sensor)."""
    rivals: list[NDArray]
    """Other delays to start from, for when echoes have misled the plane waves. In each, one of a
    fit of one wave fewer is split in two."""


def several(observed: NDArray, offsets: NDArray | None, beam: _beam.Beam, count: int) -> Waves:
    """Two or more. Each new one is the beam of what is left, or half of an earlier one."""
    beams = [beam]
    while len(beams) < count:
        beams.append(_beam.form(beams[-1].residual, offsets))
    if offsets is None:
        return Waves(None, np.array([each.delays for each in beams]), [])
    slowness = np.array([beam.slowness])
    for each in beams[1:]:
        start = np.array([*slowness, each.slowness])
        slowness = _together(observed, offsets, start)
    rivals = [each @ offsets.T for each in _splits(start, _unit(observed, offsets))]
    return Waves(slowness[0], slowness @ offsets.T, rivals)


def _unit(observed: NDArray, offsets: NDArray) -> float:
    """A change of slowness that is well within the beam's main lobe."""
    return float(_beam.dominant_period(observed) / 8 / np.linalg.norm(offsets.std(axis=0)))


def _splits(slowness: NDArray, unit: float) -> list[NDArray]:
    found = []
    for angle in np.pi * np.array(_SPLITS):
        for index, own in enumerate(slowness[:-1]):
            turned = angle + np.arctan2(own[1], own[0])
            split, step = slowness.copy(), unit * np.array([np.cos(turned), np.sin(turned)])
            split[[index, -1]] = own + step, own - step
            found.append(split)
    return found


def _together(observed: NDArray, offsets: NDArray, slowness: NDArray) -> NDArray:
    """The slownesses that explain most power, with each wave's spectrum free."""
    spectra = fft.rfft(np.nan_to_num(observed)).T
    strongest = np.argsort(-np.sum(np.abs(spectra) ** 2, axis=1))[:_FREQUENCIES]
    spectra, angular = spectra[strongest, :, None], 2 * np.pi * strongest / observed.shape[1]
    unit = _unit(observed, offsets)
    ridge, power = _RIDGE * len(offsets) * np.eye(len(slowness)), np.sum(np.abs(spectra) ** 2)

    def unexplained(scaled: NDArray) -> float:
        delays = offsets @ scaled.reshape(-1, 2).T * unit
        steering = np.exp(-1j * angular[:, None, None] * delays)
        adjoint = steering.conj().swapaxes(1, 2)
        cross = adjoint @ spectra
        return 1 - np.vdot(cross, np.linalg.solve(adjoint @ steering + ridge, cross)).real / power

    starts = [each / unit for each in (slowness, *_splits(slowness, unit))]
    fits = [optimize.minimize(unexplained, start.ravel(), method="L-BFGS-B") for start in starts]
    return min(fits, key=lambda each: each.fun).x.reshape(-1, 2) * unit
