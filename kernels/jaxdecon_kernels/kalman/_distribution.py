"""The observations of a linear Gaussian state-space model, as a NumPyro distribution."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions import Distribution, constraints

from jaxdecon_kernels import _roots, kalman
from jaxdecon_kernels.kalman import _model
from jaxdecon_kernels.kalman._model import Model, at, offset_at, predicted_mean


class LinearGaussianSSM(Distribution):
    """The NumPyro distribution of a `Model`'s observations, with the states integrated out.

    An event is a whole series (time, observed), in which NaN is a missing value. The batch shape is
    empty: use a plate for several series of one model, and `jax.vmap` for several models.

    Args:
        model: Its matrices, offsets and inputs.
        num_steps: The length of a series.
        parallel: As for `filter`, which gives `log_prob`.
        validate_args: As for any NumPyro distribution. Shapes are always checked.
    """

    support = constraints.real_matrix
    pytree_data_fields = ("model",)
    pytree_aux_fields = ("parallel",)

    def __init__(
        self,
        model: Model,
        num_steps: int,
        *,
        parallel: bool | None = None,
        validate_args: bool | None = None,
    ) -> None:
        if num_steps < 1:
            raise ValueError(f"num_steps must be at least 1, not {num_steps}.")
        width = jnp.atleast_2d(model.emission).shape[-2]
        _model.require_shapes(model, num_steps, width)
        self.model, self.parallel = model, parallel
        super().__init__(event_shape=(num_steps, width), validate_args=validate_args)

    def sample(
        self, key: Any, sample_shape: tuple[int, ...] = ()
    ) -> Float[Array, "*sample time observed"]:
        """Simulate series from the model, with no gaps.

        Args:
            key: For the draws.
            sample_shape: How many, as a shape.

        Returns:
            (..., time, observed), after the axes of `sample_shape`. Differentiable in the model.
        """
        dtype = jnp.result_type(float, *jax.tree.leaves(self.model))
        model = _model.with_offsets_only(self.model, dtype)
        (count, width), size = self.event_shape, model.initial_mean.size
        first, shocks, errors = map(
            _roots.roots, (model.initial_cov, model.transition_cov, model.emission_cov)
        )

        def step(state: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            time, noise = now
            mean = at(model.emission, time) @ state + offset_at(model.emission_offset, time)
            following = predicted_mean(model, time, state) + at(shocks, time) @ noise[:size]
            return following, mean + at(errors, time) @ noise[size:]

        def series(noise: Array) -> Array:
            start = model.initial_mean + first @ noise[-1, :size]
            return lax.scan(step, start, (jnp.arange(count), noise[:-1]))[1]

        noise = jax.random.normal(key, (*sample_shape, count + 1, size + width), dtype)
        return jnp.vectorize(series, signature="(m,n)->(t,o)")(noise)

    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Float[Array, "*sample"]:
        """The log marginal likelihood of each series, by the Kalman filter.

        Args:
            value: (..., time, observed), with NaN for a missing value.
            intermediates: Unused.

        Returns:
            log p(y) of the values that are not missing, with the leading axes of `value`.
        """
        if jnp.shape(value)[-2:] != self.event_shape:
            raise ValueError(
                f"The observations have shape {jnp.shape(value)}, not (..., num_steps, "
                f"observed) with the last two {self.event_shape}. "
                "For a single series, pass observations[:, None]."
            )

        def one(series: Array) -> Array:
            return kalman.filter(self.model, series, parallel=self.parallel).log_likelihood

        return jnp.vectorize(one, signature="(t,o)->()")(jnp.asarray(value))

    def _validate_sample(self, value: ArrayLike) -> ArrayLike:
        """NumPyro calls this to explain a failed start, and must not blame the gaps."""
        return super()._validate_sample(jnp.where(jnp.isnan(value), 0.0, value))
