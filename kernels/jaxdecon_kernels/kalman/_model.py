"""The linear Gaussian model that every form of the Kalman filter reads."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_OPTIONAL = (
    "transition_offset",
    "emission_offset",
    "transition_control",
    "emission_control",
    "inputs",
)


class _Required(NamedTuple):
    initial_mean: Float[Array, " state"]
    initial_cov: Float[Array, "state state"]
    transition: Float[Array, "... state state"]
    transition_cov: Float[Array, "... state state"]
    emission: Float[Array, "... observed state"]
    emission_cov: Float[Array, "... observed observed"]


class Model(_Required):
    """A linear Gaussian state-space model. Each "..." is nothing, or a time axis.

    As a tuple it is the first six arrays. The others are optional keywords, which `_replace`,
    `_asdict` and JAX's transformations keep, and unpacking leaves out.

    Attributes:
        initial_mean: (state), of x[0].
        initial_cov: (state, state), of x[0].
        transition: (..., state, state), takes x[t] to the mean of x[t + 1].
        transition_cov: (..., state, state), of the noise in that step.
        emission: (..., observed, state), takes x[t] to the mean of y[t].
        emission_cov: (..., observed, observed), of the noise in y[t].
        transition_offset: (..., state), added to x[t + 1].
        emission_offset: (..., observed), added to y[t].
        transition_control: (..., state, input), times inputs[t] is added to x[t + 1].
        emission_control: (..., observed, input), times inputs[t] is added to y[t].
        inputs: (time, input), known at every time, also where y is missing.
    """

    transition_offset: Float[Array, "... state"] | None = None
    emission_offset: Float[Array, "... observed"] | None = None
    transition_control: Float[Array, "... state input"] | None = None
    emission_control: Float[Array, "... observed input"] | None = None
    inputs: Float[Array, "time input"] | None = None

    # Any, since a pytree also holds axes and shapes in the place of arrays.
    def __new__(
        cls,
        initial_mean: Any,
        initial_cov: Any,
        transition: Any,
        transition_cov: Any,
        emission: Any,
        emission_cov: Any,
        *,
        transition_offset: Any = None,
        emission_offset: Any = None,
        transition_control: Any = None,
        emission_control: Any = None,
        inputs: Any = None,
    ) -> "Model":
        required = initial_mean, initial_cov, transition, transition_cov, emission, emission_cov
        optional = transition_offset, emission_offset, transition_control, emission_control, inputs
        model = tuple.__new__(cls, required)
        vars(model).update(zip(_OPTIONAL, optional, strict=True))
        return model

    def _asdict(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if value is not None}
        return dict(zip(self._fields, self, strict=True)) | given

    def _replace(self, **changes: Any) -> Any:
        if unknown := sorted(changes.keys() - {*self._fields, *_OPTIONAL}):
            raise ValueError(f"Got unexpected field names: {unknown}")
        return type(self)(**self._asdict() | changes)

    __replace__ = _replace

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A Model cannot be changed. Use model._replace({name}=...).")

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{name}={each!r}' for name, each in self._asdict().items())})"


_NAMES = (*Model._fields, *_OPTIONAL)
jax.tree_util.register_pytree_with_keys(
    Model,
    lambda model: ([(jax.tree_util.GetAttrKey(n), getattr(model, n)) for n in _NAMES], None),
    lambda _, values: Model(**dict(zip(_NAMES, values, strict=True))),
)


class Moments(NamedTuple):
    """The state's mean and covariance at each time, and the likelihood of all observations.

    Attributes:
        log_likelihood: log p(y), a scalar.
        means: (time, state), of x[t], given y[0..t] from `filter` and all of y from `smooth`.
        covs: (time, state, state), given the same.
    """

    log_likelihood: Float[Array, ""]
    means: Float[Array, "time state"]
    covs: Float[Array, "time state state"]


def checked(model: Model, observations: Array) -> tuple[Model, Array]:
    """Both as JAX arrays of one floating type, with the inputs' effects among the offsets."""
    if observations.ndim != 2:
        raise ValueError(
            f"observations has shape {observations.shape}, not (time, observed). "
            "For a single series, pass observations[:, None]."
        )
    require_shapes(model, *observations.shape)
    dtype = jnp.result_type(float, observations, *jax.tree.leaves(model))
    return with_offsets_only(model, dtype), jnp.asarray(observations, dtype)


def require_shapes(model: Model, count: int, width: int) -> None:
    """Name any array that does not fit. A wrong shape would otherwise broadcast."""
    controlled = model.transition_control is not None or model.emission_control is not None
    if controlled != (model.inputs is not None):
        raise ValueError(
            "inputs goes with transition_control or emission_control, and the model has only "
            f"{'a control matrix' if controlled else 'inputs'}. Give both, or neither."
        )
    size, input_size = model.initial_mean.size, 0
    if model.inputs is not None:
        if jnp.ndim(model.inputs) != 2 or len(model.inputs) != count:
            raise ValueError(
                f"inputs has shape {jnp.shape(model.inputs)}, not ({count}, input): a row for each "
                "observation. For a single series, pass inputs[:, None]."
            )
        input_size = model.inputs.shape[1]
    shapes = {
        "initial_mean": (size,),
        "initial_cov": (size, size),
        "transition": (size, size),
        "transition_cov": (size, size),
        "emission": (width, size),
        "emission_cov": (width, width),
        "transition_offset": (size,),
        "emission_offset": (width,),
        "transition_control": (size, input_size),
        "emission_control": (width, input_size),
    }
    for name, value in model._asdict().items():
        if name == "inputs":
            continue
        shape = shapes[name]
        allowed = [shape] if name.startswith("initial") else [shape, (count, *shape)]
        if jnp.shape(value) not in allowed:
            raise ValueError(
                f"{name} has shape {jnp.shape(value)}, not {' or '.join(map(str, allowed))}: the "
                f"state has size {size}, and there are {count} observations of size {width}."
            )


def with_offsets_only(model: Model, dtype: Any) -> Model:
    """The same model in JAX arrays of that type, with each control's effect in its offset.

    The forms add the offsets step by step. Taking their whole response out of the observations
    would lose every digit under an unstable transition, where that response grows without bound.
    """
    model = jax.tree.map(lambda each: jnp.asarray(each, dtype), model)

    def total(offset: Array | None, control: Array | None) -> Array | None:
        if control is None or model.inputs is None:
            return offset
        effect = jnp.einsum(
            "ij,tj->ti" if control.ndim == 2 else "tij,tj->ti", control, model.inputs
        )
        return effect if offset is None else effect + jnp.atleast_2d(offset)

    return Model(
        *model,
        transition_offset=total(model.transition_offset, model.transition_control),
        emission_offset=total(model.emission_offset, model.emission_control),
    )


def seen_at(model: Model, time: Array, observed: Array) -> tuple[Array, Array, Array]:
    """The emission matrix, its noise and the observation less its offset, at one time.

    A missing entry becomes an independent zero of unit variance, which says nothing.
    """
    seen = ~jnp.isnan(observed)
    unit = jnp.eye(seen.size, dtype=observed.dtype)
    return (
        jnp.where(seen[:, None], at(model.emission, time), 0.0),
        jnp.where(seen[:, None] & seen[None, :], at(model.emission_cov, time), unit),
        jnp.where(seen, observed - offset_at(model.emission_offset, time), 0.0),
    )


def predicted_mean(model: Model, time: Array, state: Array) -> Array:
    """The mean of x[time + 1], given that of x[time]."""
    return at(model.transition, time) @ state + offset_at(model.transition_offset, time)


def at(matrix: Array, time: Array) -> Array:
    """A constant or time-varying matrix, at one time."""
    return matrix if matrix.ndim == 2 else matrix[time]


def offset_at(offset: Array | None, time: Array) -> Array | float:
    """An absent, constant or time-varying offset, at one time."""
    if offset is None:
        return 0.0
    return offset if offset.ndim == 1 else offset[time]
