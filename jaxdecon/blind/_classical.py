"""The paper's methods, with the scatter of their wavelet from a jackknife over time."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from jaxdecon._errors import InputError
from jaxdecon.blind import _moments, _polyspectral, _second_order, _wavelets
from jaxdecon.blind._estimate import Estimate
from jaxdecon.blind._settings import Settings
from jaxdecon.blind._traces import excerpt

_CUMULANT = {"bispectrum": 3, "trispectrum": 4}
_GROUPS = 10
_LONG_GAP = 9
_POOR = 0.5
"""The size of the imaginary part, over the real, at which the paper's check fails."""
_ORDER_SAMPLES = 2**15
_REGULARISATION = 1e-4


def estimate(traces: NDArray, settings: Settings) -> Estimate:
    order = settings.order
    if order is None:
        order = max(_second_order.likely_order(excerpt(traces, _ORDER_SAMPLES)), 1)
    # Short gaps are filled, or a few scattered ones would spoil every segment.
    long = ndimage.binary_opening(np.isnan(traces), np.ones((1, _LONG_GAP), bool))
    traces = np.where(long, np.nan, _second_order.close(traces, 16).filled[:, : traces.shape[1]])
    whole = _once(traces, order, settings)
    if not np.isfinite(whole.wavelet).all():
        raise InputError(
            f"The gaps leave no whole segment for the {settings.method}. Use the likelihood method."
        )
    partial = []
    for columns in _groups(traces.shape[1], settings):
        rest = traces.copy()
        rest[:, columns] = np.nan
        if np.isfinite(rest).any():
            partial.append(_once(rest, order, settings).wavelet)
    if len(partial) < 2 or not np.isfinite(partial).all():
        warning = "wavelet_sd is null: the traces hold too few segments to leave some out."
        return whole._replace(warnings=(*whole.warnings, warning))
    scatter = np.std([_wavelets.aligned(each, whole.wavelet) for each in partial], axis=0)
    return whole._replace(sd=scatter * np.sqrt(len(partial) - 1))


def _once(traces: NDArray, order: int, settings: Settings) -> Estimate:
    if settings.method in _CUMULANT:
        return _from_phase(traces, order, settings)
    if settings.preset == "paper":
        spectral = _second_order.factor(_second_order.autocovariance(traces, order))
    else:
        spectral = _second_order.moving_average(_second_order.close(traces, 16), order)[0]
    moments = _moments.third_moments(traces, order)
    ranked = _moments.root_search(spectral, moments)
    if settings.method == "roots":
        return Estimate(ranked[0], regularisation=_REGULARISATION)
    wavelet, converged = _moments.least_squares(ranked, moments)
    warnings = () if converged else ("The least-squares fit to the moments has not converged.",)
    return Estimate(wavelet, regularisation=_REGULARISATION, converged=converged, warnings=warnings)


def _from_phase(traces: NDArray, order: int, settings: Settings) -> Estimate:
    cumulant = _CUMULANT[settings.method]
    how = _polyspectral.smoothing(traces.shape, order, cumulant)
    if settings.preset == "paper":
        how = _polyspectral.PAPER
        if traces.shape[1] < how.length:
            raise InputError(
                f"A trace of {traces.shape[1]} samples is too short for the paper's segments of "
                f"{how.length}. Give more samples, or use the default preset."
            )
        if order >= how.length // how.width:
            raise InputError(
                f"The paper's smoothing resolves orders up to {how.length // how.width - 1}, and "
                f"the order is {order}. Give a lower one, or use the default preset."
            )
    curve = _polyspectral.phase_curve(traces, cumulant, how)
    ratio = _polyspectral.imaginary_ratio(curve)
    warning = (
        f"The coefficients' imaginary part is {ratio:.2g} times their real part, so the phase is "
        "poorly estimated."
    )
    return Estimate(
        _polyspectral.wavelet(curve, order),
        regularisation=_REGULARISATION,
        warnings=(warning,) if ratio > _POOR else (),
        curve=curve,
    )


def _groups(length: int, settings: Settings) -> list[NDArray]:
    """Stretches of time to leave out, of all traces at once since neighbours may be alike."""
    unit = _polyspectral.PAPER.length if settings.preset == "paper" else 32
    blocks = np.arange(length // unit * unit).reshape(-1, unit)
    if len(blocks) < 2:
        return []
    return [part.ravel() for part in np.array_split(blocks, min(_GROUPS, len(blocks)))]
