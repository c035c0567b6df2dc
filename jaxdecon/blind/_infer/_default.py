"""The default method: choose between the two models, fit the better, and draw its wavelet."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxdecon.blind._infer import _band, _exact, _sampler
from jaxdecon.blind._infer._optimise import Optimum
from jaxdecon.blind._infer._posterior import Estimate
from jaxdecon.blind._model import _second_order
from jaxdecon.blind._model._likelihood import Model, entropy, mixture
from jaxdecon.blind._model._wavelets import unit
from jaxdecon.blind._prepare._options import Settings
from jaxdecon.blind._prepare._problem import excerpt, levelled, standardised

_SEARCHED = 2**13
"""The samples on which starts and orders are compared. The winner is then fitted to all."""
_SAMPLED = 2**15
"""The samples that a band-limited phase is fitted to, and the most that chains are run on."""
_GAIN_FLOOR = 0.01
_SHORT = 8
_CLOSE_RIVAL = 3.0
_FEW = 200
_DRAWS, _MOST_DRAWS, _NORMAL_DRAWS = 150, 1000, 500


def estimate(traces: NDArray, muted: NDArray, settings: Settings) -> Estimate:
    part = excerpt(traces, _SEARCHED)
    redundancy = _second_order.redundancy(part)
    first, most = settings.order, None
    if first is None:
        first, most = _second_order.likely_order(part), _second_order.largest_order(part)
    # To a long wavelet a mute is silence, such as the water above the sea floor.
    even = standardised(levelled(np.where(muted, 0.0, traces), _GAIN_FLOOR))
    spectrum = _band.spectrum(even, settings.order, _second_order.redundancy(even))
    try_exact, try_band = _contenders(spectrum, first, settings.model)

    exact = _exact.search(part, first, most, redundancy) if try_exact else None
    if try_band:
        wide = excerpt(even, _SAMPLED)
        band = _band.search(wide, spectrum, settings.order, _second_order.redundancy(wide))
        # Mixing independent values makes them more Gaussian, so the right model's are the least so.
        if exact is None or _gaussianity(band.innovations) < _gaussianity(exact.innovations):
            return _band_limited(even, band, settings)
    assert exact is not None
    return _moving_average(traces, exact, most, settings)


def _contenders(spectrum: _band.Spectrum, order: int, model: str) -> tuple[bool, bool]:
    """Whether to try the exact model, and whether the band-limited."""
    if model != "auto":
        return model == "exact", model == "band-limited"
    # An exact inverse would fill a wide, deep stop band with nothing but noise.
    if order > _SHORT and spectrum.share_below(18) >= 0.3:
        return False, True
    return True, order >= 4 and spectrum.share_below(8) >= 0.25


def _gaussianity(values: NDArray) -> float:
    return entropy(values[:_SEARCHED] / values[:_SEARCHED].std())


def _moving_average(
    traces: NDArray, found: _exact.Search, most: int | None, settings: Settings
) -> Estimate:
    model, best = _exact.refine(traces, found.best)
    wavelet = _exact.wavelet_of(best)
    warnings = []
    if found.lead < _CLOSE_RIVAL:
        warnings.append(
            "A wavelet with other roots fits almost as well, so the phase is in doubt, and "
            "wavelet_sd does not include that doubt. More data would settle it."
        )
    if len(wavelet) - 1 == most:
        warnings.append(f"The order is {most}, the largest that is tried. Give a larger one.")
    if np.isfinite(traces).sum() < _FEW:
        warnings.append(
            f"With fewer than {_FEW} samples the learnt law follows chance, and wavelet_sd is "
            "too small."
        )
    drawn = _draw(model, best, lambda each: unit(each[..., best.free]), settings)
    redundancy, samples = _second_order.redundancy(traces), np.isfinite(traces).sum()
    evidence = (best.value + samples / 2) / redundancy
    evidence -= (len(wavelet) - 1) * np.log(samples / redundancy)
    log_weights, means, sds = mixture(jnp.asarray(best.law))
    return _finished(
        Estimate(
            wavelet,
            regularisation=1e-8,
            law=np.array([np.exp(log_weights), means, sds]),
            warnings=tuple(warnings),
            log_evidence=float(evidence),
            orders=None if most is None else found.orders,
        ),
        best,
        drawn,
        unit(drawn.parameters[..., best.free]),
    )


def _band_limited(traces: NDArray, found: _band.Found, settings: Settings) -> Estimate:
    wavelet = found.wavelet(found.best.parameters)

    def facing(wavelets: NDArray) -> NDArray:
        """A half turn is only a change of sign."""
        return unit(wavelets) * np.where(wavelets @ wavelet < 0, -1, 1)[..., None]

    drawn = _draw(found.model, found.best, lambda each: facing(found.wavelet(each)), settings)
    samples = float(np.isfinite(traces).sum() / _second_order.redundancy(traces))
    random = np.random.default_rng([settings.seed, 1])
    moduli = [
        [_band.perturbed(found.spectrum, samples, random).modulus for _ in chain]
        for chain in drawn.parameters
    ]
    endless = (
        f"The wavelet has not died away at order {_band.LONGEST}, the largest that is tried. "
        "Remove any trend or steady tone, resample to a lower rate, or give a larger order."
    )
    return _finished(
        Estimate(
            wavelet,
            origin=int(-found.lags[0]),
            regularisation=found.spectrum.noise / float(found.spectrum.modulus.max()) ** 2,
            band_limited=True,
            warnings=(endless,) if settings.order is None and len(wavelet) > _band.LONGEST else (),
            log_evidence=found.score,
        ),
        found.best,
        drawn,
        facing(found.wavelet(drawn.parameters, np.array(moduli))),
    )


def _draw(
    model: Model, best: Optimum, wavelets: Callable[[NDArray], NDArray], settings: Settings
) -> _sampler.Draws:
    target = _sampler.approximate(model, best)
    if settings.draws == 0 or (settings.draws is None and np.sum(model.trusted) > _SAMPLED):
        return _sampler.normal_draws(target, _NORMAL_DRAWS, settings.seed)
    return _sampler.chains(
        target,
        wavelets,
        draws=settings.draws or _DRAWS,
        cap=settings.draws or _MOST_DRAWS,
        seed=settings.seed,
        progress=settings.progress,
    )


def _finished(
    estimate: Estimate, best: Optimum, drawn: _sampler.Draws, wavelets: NDArray
) -> Estimate:
    complaints = []
    if not best.converged:
        complaints.append("The search for the likelihood's peak has not converged.")
    if drawn.diagnostics is not None and not drawn.diagnostics.converged:
        complaints.append(drawn.diagnostics.complaint())
    return estimate._replace(
        sd=wavelets.std(axis=(0, 1)),
        converged=not complaints,
        warnings=(*estimate.warnings, *complaints),
        draws=wavelets,
        stats=drawn.stats,
        diagnostics=drawn.diagnostics,
    )
