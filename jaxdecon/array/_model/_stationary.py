"""A prior on the coefficients of a stationary autoregression. Importing it imports NumPyro."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jaxtyping import Array

from jaxdecon.array._model._autoregression import polynomial


class StationaryAR(dist.Distribution):
    """Uniform partial autocorrelations (Jones 1987). Coefficients beyond `order` are zero."""

    support = dist.constraints.real_vector
    pytree_data_fields = ("order",)

    def __init__(self, order: Any, size: int) -> None:
        self.order = order
        super().__init__(event_shape=(size,), validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        reflection = jax.random.uniform(key, (*self.event_shape, *sample_shape), minval=-1)
        counted = [each * (index < self.order) for index, each in enumerate(reflection)]
        return -jnp.stack(polynomial(counted)[1:], axis=-1)

    def log_prob(self, value: Any) -> Array:
        terms, total = list(jnp.moveaxis(value, -1, 0)), -self.order * jnp.log(2.0)
        while terms:  # Levinson's recursion backwards, with its Jacobian.
            order, last = len(terms), terms.pop()
            inside = jnp.abs(last) < 1
            last = jnp.where(inside, last, 0)
            volume = order // 2 * jnp.log1p(-last) + (order - 1) // 2 * jnp.log1p(last)
            total = jnp.where(inside, total - volume, -jnp.inf)
            terms = [
                (a + last * b) / (1 - last**2) for a, b in zip(terms, terms[::-1], strict=True)
            ]
        return total
