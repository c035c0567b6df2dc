"""The Kalman filter, smoother and forward-filtering backward-sampling (FFBS).

    x[0] ~ N(initial_mean, initial_cov)
    x[t + 1] = transition[t] x[t] + b[t] + N(0, transition_cov[t])
    y[t] = emission[t] x[t] + d[t] + N(0, emission_cov[t])

    b[t] = transition_offset[t] + transition_control[t] inputs[t]
    d[t] = emission_offset[t] + emission_control[t] inputs[t]

The terms of b and d are optional. Each matrix and offset is constant, or has a leading time axis as
long as the observations (the last transition is then unused). NaN in an observation is a missing
value. Any covariance may be singular, as for a state that stacks lagged values, so long as no
observation is certain in advance.

`parallel=True` runs in a depth that grows as the logarithm of the length. It asks more of the
model: no observation may be certain given the previous state, and a filter started from a known
state must not diverge. By default the CPU runs in sequence, and any other backend runs the
log-depth form, checks it against the recursion, and starts again in sequence if it fails.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdecon_kernels import _forms
from jaxdecon_kernels.kalman import _covariance, _parallel, _square_root
from jaxdecon_kernels.kalman._model import Model, Moments, checked
from jaxdecon_kernels.kalman._regression import Regressed, Regression, regress
from jaxdecon_kernels.kalman._walk import Walk, filter_walk, sample_walk

if TYPE_CHECKING:
    from jaxdecon_kernels.kalman._distribution import LinearGaussianSSM

__all__ = [
    "LinearGaussianSSM",
    "Model",
    "Moments",
    "Regressed",
    "Regression",
    "Walk",
    "filter",
    "filter_walk",
    "regress",
    "sample",
    "sample_walk",
    "smooth",
]


def filter(
    model: Model, observations: Float[Array, "time observed"], *, parallel: bool | None = None
) -> Moments:
    """The moments of x[t] given y[0..t].

    Args:
        model: Its matrices.
        observations: (time, observed), with NaN for a missing value.
        parallel: Whether to take the log-depth form. By default every backend but the CPU tries it.

    Returns:
        log p(y), and means (time, state) and covariances (time, state, state). Each is the
        prediction m, P updated to m + K(y − Hm) and P − KHP, with K = PH'(HPH' + R)⁻¹.
    """
    model, observations = checked(model, observations)
    form = _square_root if _forms.needs_roots(observations.dtype) else _covariance
    return _run(parallel, _parallel.filter, form.filter, model, observations)


def smooth(
    model: Model, observations: Float[Array, "time observed"], *, parallel: bool | None = None
) -> Moments:
    """The moments of x[t] given all of y. No state covariance is inverted.

    Args:
        model: Its matrices.
        observations: (time, observed), with NaN for a missing value.
        parallel: Whether to take the log-depth form. By default every backend but the CPU tries it.

    Returns:
        As `filter`. Each is the prediction m, P moved to m + Pr and P − PNP, where r and N are the
        score and curvature of the likelihood of y[t..].
    """
    model, observations = checked(model, observations)
    form = _square_root if _forms.needs_roots(observations.dtype) else _covariance
    return _run(parallel, _parallel.smooth, form.smooth, model, observations)


def sample(
    key: PRNGKeyArray,
    model: Model,
    observations: Float[Array, "time observed"],
    *,
    parallel: bool | None = None,
) -> Float[Array, "time state"]:
    """Draw a whole path of states given y, by forward filtering and backward sampling.

    The textbook backward step inverts the predicted covariance, and goes wrong as that nears
    singularity, so this is in square-root form at any precision. The log-depth form filters
    backward and samples forward: the same distribution, but another path for the same key.

    Args:
        key: For the draw.
        model: Its matrices.
        observations: (time, observed), with NaN for a missing value.
        parallel: Whether to take the log-depth form. By default every backend but the CPU tries it.

    Returns:
        (time, state): a draw from p(x | y).
    """
    model, observations = checked(model, observations)
    (count, width), size = observations.shape, model.initial_mean.shape[0]
    noise = jax.random.normal(key, (count + 1, 2 * size + width), observations.dtype)
    return _run(parallel, _parallel.sample, _square_root.sample, model, observations, noise)


def __getattr__(name: str) -> Any:
    """Import NumPyro only for those who ask for the distribution."""
    if name != "LinearGaussianSSM":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from jaxdecon_kernels.kalman._distribution import LinearGaussianSSM

    return LinearGaussianSSM


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _run(parallel: bool | None, log_depth: Callable, sequential: Callable, *arguments: Any) -> Any:
    if not _forms.log_depth(parallel):
        return sequential(*arguments)
    if parallel:
        return log_depth(*arguments)[0]
    return _forms.guarded(log_depth, sequential, *arguments)
