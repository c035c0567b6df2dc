"""From the mode to what the sampler takes, and back from its taps to samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._infer._chains._sampler import State
from jaxdecon.array._infer._mode import _spectra
from jaxdecon.array._infer._mode._dense import Mode
from jaxdecon.array._infer._mode._estimate import Arrivals
from jaxdecon.array._model._filters import REACH
from jaxdecon.array._model._priors import Priors
from jaxdecon.array._model._spectral import Band, Geometry, Laws, Source
from jaxdecon.array._prepare._alignment import fit_front
from jaxdecon.array._prepare._problem import Problem

_FINEST = 48
"""Lags to a period that an echo can have, at most."""
_CLEAN = 2000.0
"""The peak of signal over noise above which taps are closer to interpolate more exactly."""
_TERMS = (8, 32, 64)
"""Of the scattering. Few counts are allowed, so that recordings share compilations."""
_SMALL_BINS, _SMALL_LEAD = 128, 16
"""Fits up to this size that have no echoes take less time to run than to compile. All are padded
to it, with the middle count of terms."""


class Axes(NamedTuple):
    """Tap j of a sensor is at the lag `first + step × j`, in samples."""

    first: NDArray
    """(source, sensor)"""
    step: float
    anchors: NDArray
    mixing: NDArray
    """(source, term, tap): the scattering's taps for a unit of each term."""


def start(
    problem: Problem, mode: Mode, priors: Priors, random: np.random.Generator
) -> tuple[Band, Axes, list[State]]:
    frame, estimate, room = mode.frame, mode.estimate, mode.room
    (count, sensors), angular = frame.shape, frame.angular[frame.bins]
    slots = room.slots if len(estimate.arrivals.lag) > count * sensors else 0
    if slots:
        step = min(frame.step, np.ceil(frame.period / _FINEST))
    else:
        is_clean = np.max(estimate.model.power[:, None] / estimate.model.noise) > _CLEAN
        step = frame.step / (3 if is_clean else 1)
    arrivals = _on_grid(estimate.arrivals, frame.shape, step)
    delays = arrivals.lag[: count * sensors].reshape(count, sensors)
    anchors = np.rint(delays) if slots else estimate.anchors
    lead = REACH + max(int(np.ceil(frame.period / step * (0.25 if slots else 0.6))), 3)
    is_small = not slots and len(angular) <= _SMALL_BINS and lead <= _SMALL_LEAD
    lead = _SMALL_LEAD if is_small else lead + -lead % 4
    taps = lead + max(int(room.span / step) + 1 if slots else 0, lead)
    taps += -taps % (16 if slots else 8)
    first = anchors - lead * step

    model, spectra = estimate.model.at(frame.bins), _spectra.forward(estimate.series)
    (levels, shape), sources = model.factored(), estimate.model.sources(spectra)
    fitted = _spectra.backward(estimate.model.predict(sources), frame.size) ** 2
    # A filled sample agrees with the fit, and says nothing about it.
    seen = np.sum(fitted * ~frame.missing, axis=1) / fitted.sum(axis=1)
    levels = np.maximum(seen, 0.01) / levels / frame.inflation(estimate)
    energy = np.abs(sources[:, frame.bins]) ** 2 / shape * np.median(levels)
    mixing, terms = _basis(mode, energy, _TERMS[is_small:])
    spectra = spectra[:, frame.bins]

    fronts = [fit_front(room.design, each, room.timely, frame.period / 100) for each in delays]
    origins = np.array([front[0] for front, _ in fronts])
    earliest = np.full(frame.shape, lead + int(np.ceil(max(2, frame.period / 16 / step))))
    latest = np.full(frame.shape, min(lead + room.span / step, taps - 1))
    if problem.options.lags is not None:
        latest = np.minimum(
            latest, (np.rint(delays[:, :1]) + problem.options.lags[1] - first) / step
        )
    geometry = Geometry(
        design=np.tile(room.design / step, (count, 1, 1)),
        base=(origins[:, None] - first) / step,
        timely=np.tile(1.0 * room.timely, (count, 1)),
        origin_sd=np.full(count, frame.period / 2),
        near=np.tile(np.arange(2 * lead), (count, 1)),
        echo_lags=np.stack([earliest, latest.astype(int)], axis=-1),
    )
    scatter = priors.delay_scatter._replace(
        values=priors.delay_scatter.values * problem.scaled.rate / step
    )

    def padded(values: NDArray, fill: float = 0.0) -> NDArray:
        coarse = _SMALL_BINS if is_small else 2 ** int(np.log2(max(len(angular), 128)) - 2)
        size = len(angular) + -len(angular) % coarse
        widths = [(0, 0)] * (values.ndim - 1) + [(0, size - len(angular))]
        return np.pad(values, widths, constant_values=fill)

    def parts(values: NDArray) -> NDArray:
        return np.concatenate([padded(values.real), padded(values.imag)], axis=-1)

    # The sampler's noise has unit size in every bin, which single precision needs.
    unit = np.sqrt(shape)
    band = Band(
        spectra=padded(spectra / unit),
        levels=levels,
        weights=padded(np.ones_like(shape)),
        power=padded(model.power / shape, 1.0),
        moveout=padded(np.exp(-1j * first[..., None] * angular)),
        taps=parts(np.exp(-1j * step * np.arange(taps)[:, None] * angular)),
        basis=parts(
            mixing @ frame.scatter_phases[:, frame.bins] * np.exp(-1j * lead * step * angular)
        ),
        strengths=estimate.scattering.factors,
        geometry=geometry,
        laws=Laws(priors.slowness, scatter, *priors[2:6]),
    )

    echo_lag, echo = _slots(arrivals, first, step, geometry.echo_lags, slots, taps)
    sizes = arrivals.size[count * sensors :] if slots else np.zeros(1)
    source = Source(
        delay=np.clip((delays - first) / step, REACH, 2 * lead - REACH - 1),
        gain=arrivals.size[: count * sensors].reshape(count, sensors),
        echo_lag=echo_lag,
        echo=echo,
        front=np.array([np.r_[0, front[1:]] for front, _ in fronts]),
        scatter=np.array([np.abs(scatter.values * step - each).argmin() for _, each in fronts]),
        log_strength=np.zeros(count),
        gain_sd=np.full(count, 0.15),
        echo_rate=np.full(count, 0.3),
        echo_mean=np.full(count, sizes.mean()),
        echo_sd=np.full(count, sizes.std() + 0.1),
        offset=np.zeros(frame.shape),
    )

    def dispersed() -> State:
        noise = random.normal(0, frame.period / step / (200 if slots else 30), delays.shape)
        delay = np.clip(source.delay + noise, REACH, 2 * lead - REACH - 1)
        return State(source._replace(delay=delay), terms)

    axes = Axes(first, step, anchors, mixing)
    return band, axes, [dispersed() for _ in range(problem.options.chains)]


def _on_grid(arrivals: Arrivals, shape: tuple[int, int], step: float) -> Arrivals:
    """With each source shifted by the fraction that puts its echoes nearest to whole taps."""
    echoes = arrivals.take(slice(shape[0] * shape[1], None))
    turns = np.zeros(shape[0], complex)
    np.add.at(turns, echoes.source, echoes.size**2 * np.exp(2j * np.pi * echoes.lag / step))
    shift = np.angle(turns) / (2 * np.pi) * step
    return arrivals._replace(lag=arrivals.lag - shift[arrivals.source])


def _slots(
    arrivals: Arrivals, first: NDArray, step: float, limits: NDArray, slots: int, taps: int
) -> tuple[NDArray, NDArray]:
    lags, sizes = np.full((*first.shape, slots), taps), np.zeros((*first.shape, slots))
    for source, sensor, lag, size in zip(*arrivals.take(slice(first.size, None)), strict=True):
        own, (low, high) = lags[source, sensor], limits[source, sensor]
        tap = round((lag - first[source, sensor]) / step)
        if low <= high and tap <= high + 1 and own[-1] == taps:
            slot = np.argmax(own == taps)
            own[slot], sizes[source, sensor, slot] = np.clip(tap, low, high), size
    return lags, sizes


def _basis(mode: Mode, energy: NDArray, counts: tuple[int, ...]) -> tuple[NDArray, NDArray]:
    """The combinations of scattering taps that the band can see, and the mode in those terms."""
    phases, estimate = mode.frame.scatter_phases[:, mode.frame.bins], mode.estimate
    roots = np.sqrt(estimate.scattering.variance)
    scaled = phases * roots[..., None]
    values, vectors = np.linalg.eigh(
        2 * (scaled.conj() * energy[:, None] @ scaled.swapaxes(1, 2)).real
    )
    needed = np.sum(values > 0.2, axis=1).max()
    count = min(next(each for each in counts if each >= needed), len(phases))
    vectors = vectors[..., -count:]
    terms = estimate.scattering.taps / np.maximum(roots, 1e-30)[:, None] @ vectors
    return vectors.swapaxes(1, 2) * roots[:, None], terms
