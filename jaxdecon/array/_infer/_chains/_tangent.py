"""The model to first order about the chains' states, for fits with echoes. On the host."""

from collections.abc import Sequence

import jax
import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._infer._chains._sampler import State
from jaxdecon.array._infer._mode._spectra import Model
from jaxdecon.array._model._spectral import Band, Tangent

_OFFSET = 0.08
"""Radians at the band's typical frequency: the spread of a delay's linear part."""
_TAP_SD, _MIMICKED = 0.5, 0.2
"""A change of the sources is kept if taps of this size could stand in for this share of it."""
_MOST_CHANGES, _SENSORS = 96, 16


def about(band: Band, states: Sequence[State], share: float = 1.0) -> Band:
    """With its tangent at the mean of states that were drawn under `band.cooled(share)`."""
    bins = np.count_nonzero(band.weights)
    taps, basis = (_complex(each)[..., :bins] for each in (band.taps, band.basis))
    turn, moveout = np.angle(taps[1]), band.moveout[..., :bins]
    root = np.sqrt(2 * np.outer(band.levels, band.weights[:bins]))
    draws = np.array([_responses(each, turn, len(taps), basis) * moveout for each in states])
    responses, spectra = draws.mean(axis=0), band.spectra[:, :bins]
    sources = Model(responses, band.power[:, :bins], 2 / root**2).sources(spectra)

    # In each bin, orthonormal directions for what the sources can do to the whitened sensors.
    directions, sizes = np.linalg.qr((responses * root).T)
    best = np.einsum("fsk,ftk,tf->sf", directions, directions.conj(), spectra * root, optimize=True)
    carried = moveout * sources[:, None] * root
    chosen = _mimicked(taps, carried, directions, band.tangent)
    changes = np.einsum("fkl,cfl->ckf", np.linalg.inv(sizes), chosen)
    standard = (changes / np.sqrt(band.power[:, :bins] / 2)).reshape(len(changes), -1)
    overlap = carried.conj()[..., None] * np.einsum("fsk,cfk->sfc", directions, chosen)

    along = np.einsum("fsl,dksf->dklf", directions.conj(), draws * root)
    stray = np.sum(np.abs(draws * root) ** 2, axis=(0, 2)) - np.sum(np.abs(along) ** 2, axis=(0, 2))
    stray *= share / len(draws)

    def padded(values: NDArray) -> NDArray:
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, len(band.weights) - bins)])

    tangent = Tangent(
        spectra=padded(spectra - best / root + np.einsum("ksf,kf->sf", responses, sources)),
        responses=padded(responses),
        sources=padded(sources),
        changes=padded(changes),
        precision=(standard.conj() @ standard.T).real,
        pull=-np.einsum("ckf,kf->c", changes, stray * sources.conj()).real,
        tap_overlap=(taps.conj() @ overlap).real,
        term_overlap=(basis.conj()[:, None] @ overlap).real,
        gains=np.mean([each.source.gain for each in states], axis=0),
        offset_sd=_OFFSET / np.average(turn**2, weights=np.sum(abs(sources) ** 2, axis=0)) ** 0.5,
    )
    return band._replace(tangent=tangent)


def _complex(parts: NDArray) -> NDArray:
    real, imaginary = np.split(parts, 2, axis=-1)
    return real + 1j * imaginary


def _responses(state: State, turn: NDArray, taps: int, basis: NDArray) -> NDArray:
    """(source, sensor, bin), from each sensor's first tap. `turn` is the phase of one tap."""
    source, terms = jax.tree.map(np.asarray, state)
    total = source.gain[..., None] * np.exp(1j * source.delay[..., None] * turn) + terms @ basis
    on = source.echo_lag < taps
    echoes = source.echo[on][:, None] * np.exp(1j * source.echo_lag[on][:, None] * turn)
    np.add.at(total, np.nonzero(on)[:2], echoes)
    return total


def _mimicked(taps: NDArray, carried: NDArray, directions: NDArray, old: Tangent | None) -> NDArray:
    """(change, bin, direction): those that taps on some of the sensors can best stand in for.

    There are as many as in the `old` tangent, or a round number, so that one compilation serves.
    """
    count, sensors, bins = carried.shape
    some, rows = np.arange(0, sensors, 1 + sensors // _SENSORS), []
    for source in range(count):
        for sensor in some:
            columns = np.ascontiguousarray(_TAP_SD * taps * carried[source, sensor]).view(float)
            values, vectors = np.linalg.eigh(columns @ columns.T)
            seen = values > min(_MIMICKED, values[-1]) / 4
            white = (vectors[:, seen] / np.sqrt(values[seen] + 1)).T @ columns
            rows.append(white.view(complex)[..., None] * directions[:, sensor].conj())
    stacked = np.ascontiguousarray(np.concatenate(rows)).reshape(-1, bins * count).view(float)
    values, vectors = np.linalg.eigh(stacked @ stacked.T * sensors / len(some))
    size = max(int(np.sum(values > _MIMICKED)), 1)
    size = min(size + -size % 32, _MOST_CHANGES) if old is None else len(old.changes)
    chosen = np.linalg.qr(stacked.T @ vectors[:, -size:])[0].T
    return np.ascontiguousarray(chosen).view(complex).reshape(-1, bins, count)
