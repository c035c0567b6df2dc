"""The default method: choose between the two models, fit the better, and draw its wavelet."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxdecon.blind._infer import _band, _exact, _sampler
from jaxdecon.blind._infer._optimise import Optimum
from jaxdecon.blind._infer._posterior import Posterior
from jaxdecon.blind._model import _second_order
from jaxdecon.blind._model._likelihood import Model, entropy, mixture
from jaxdecon.blind._model._wavelets import unit
from jaxdecon.blind._prepare._options import Options
from jaxdecon.blind._prepare._problem import Problem, excerpt, gain_controlled, standardised

_SEARCHED = 2**13
"""The samples on which starts and orders are compared. The winner is then fitted to all."""
_SAMPLED = 2**15
"""The samples that a band-limited phase is fitted to, and the most that chains are run on."""
_GAIN_FLOOR = 0.01
_SHORT = 8
_CLOSE_RIVAL = 3.0
_FEW = 200
_DRAWS, _MOST_DRAWS, _NORMAL_DRAWS = 150, 1000, 500


def run(problem: Problem, options: Options) -> Posterior:
    traces, muted = problem.scaled, problem.muted
    part = excerpt(traces, _SEARCHED)
    redundancy = _second_order.redundancy(part)
    first, most = options.order, None
    if first is None:
        first, most = _second_order.likely_order(part), _second_order.largest_order(part)
    # To a long wavelet a mute is silence, such as the water above the sea floor.
    even = standardised(gain_controlled(np.where(muted, 0.0, traces), _GAIN_FLOOR))
    spectrum = _band.spectrum(even, options.order, _second_order.redundancy(even))
    try_exact, try_band = _candidate_models(spectrum, first, options.model)

    exact = _exact.search(part, first, most, redundancy) if try_exact else None
    if try_band:
        wide = excerpt(even, _SAMPLED)
        band = _band.search(wide, spectrum, options.order, _second_order.redundancy(wide))
        # Mixing independent values makes them more Gaussian, so the right model's are the least so.
        if exact is None or _entropy(band.innovations) < _entropy(exact.innovations):
            return _band_limited(even, band, options)
    assert exact is not None
    return _moving_average(traces, exact, most, options)


def _candidate_models(spectrum: _band.Spectrum, order: int, model: str) -> tuple[bool, bool]:
    """Whether to try the exact model, and whether the band-limited."""
    if model != "auto":
        return model == "exact", model == "band-limited"
    # An exact inverse would fill a wide, deep stop band with nothing but noise.
    if order > _SHORT and spectrum.share_below(18) >= 0.3:
        return False, True
    return True, order >= 4 and spectrum.share_below(8) >= 0.25


def _entropy(values: NDArray) -> float:
    return entropy(values[:_SEARCHED] / values[:_SEARCHED].std())


def _moving_average(
    traces: NDArray, found: _exact.Search, most: int | None, options: Options
) -> Posterior:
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
    drawn = _draw(model, best, lambda each: unit(each[..., best.free]), options)
    redundancy, samples = _second_order.redundancy(traces), np.isfinite(traces).sum()
    evidence = (best.value + samples / 2) / redundancy
    evidence -= (len(wavelet) - 1) * np.log(samples / redundancy)
    log_weights, means, sds = mixture(jnp.asarray(best.law))
    return _with_draws(
        Posterior(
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


def _band_limited(traces: NDArray, found: _band.PhaseFit, options: Options) -> Posterior:
    wavelet = found.wavelet(found.best.parameters)

    def facing(wavelets: NDArray) -> NDArray:
        """A half turn is only a change of sign."""
        return unit(wavelets) * np.where(wavelets @ wavelet < 0, -1, 1)[..., None]

    drawn = _draw(found.model, found.best, lambda each: facing(found.wavelet(each)), options)
    samples = float(np.isfinite(traces).sum() / _second_order.redundancy(traces))
    random = np.random.default_rng([options.seed, 1])
    moduli = [
        [_band.bootstrap(found.spectrum, samples, random).modulus for _ in chain]
        for chain in drawn.parameters
    ]
    endless = (
        f"The wavelet has not died away at order {_band.LONGEST}, the largest that is tried. "
        "Remove any trend or steady tone, resample to a lower rate, or give a larger order."
    )
    return _with_draws(
        Posterior(
            wavelet,
            origin=int(-found.lags[0]),
            regularisation=found.spectrum.noise / float(found.spectrum.modulus.max()) ** 2,
            band_limited=True,
            warnings=(endless,) if options.order is None and len(wavelet) > _band.LONGEST else (),
            log_evidence=found.score,
        ),
        found.best,
        drawn,
        facing(found.wavelet(drawn.parameters, np.array(moduli))),
    )


def _draw(
    model: Model, best: Optimum, wavelets: Callable[[NDArray], NDArray], options: Options
) -> _sampler.Draws:
    target = _sampler.normal_approximation(model, best)
    if options.draws == 0 or (options.draws is None and np.sum(model.trusted) > _SAMPLED):
        return _sampler.normal_draws(target, _NORMAL_DRAWS, options.seed)
    return _sampler.chains(
        target,
        wavelets,
        draws=options.draws or _DRAWS,
        cap=options.draws or _MOST_DRAWS,
        seed=options.seed,
        progress=options.progress,
    )


def _with_draws(
    posterior: Posterior, best: Optimum, drawn: _sampler.Draws, wavelets: NDArray
) -> Posterior:
    complaints = (
        () if best.converged else ("The search for the likelihood's peak has not converged.",)
    )
    return posterior._replace(
        sd=wavelets.std(axis=(0, 1)),
        converged=best.converged,
        warnings=(*posterior.warnings, *complaints),
        draws=wavelets,
        stats=drawn.stats,
        diagnostics=drawn.diagnostics,
    )
