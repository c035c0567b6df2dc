"""What the engine asks of a model, and the base class that supplies most of it."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdecon._errors import InputError

Params = dict[str, Any]
"""Arrays by name, each in its own range."""


class Model:
    """A prior, a likelihood and a sampler, as a pytree that `jit` and `vmap` take as an argument.

    A subclass need only define `simulate` and `log_likelihood`. Its parameters are then the names
    in `priors`, and its sampler is NUTS. Attributes that are arrays, floats or distributions are
    leaves, and may differ among stacked models. Others, such as sizes, are static.

    Args:
        priors: A NumPyro distribution for each parameter, by name.

    Attributes:
        priors: The same.
    """

    _leaves: ClassVar[tuple[str, ...]] = ()

    def __init__(self, *, priors: Mapping[str, Any]) -> None:
        self.priors = checked_priors(priors)

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, _flatten, cls._unflatten)

    def sample_prior(self, key: PRNGKeyArray) -> Params:
        """Draw parameters from the prior.

        Args:
            key: For the draw.

        Returns:
            An array for each parameter, by name.
        """
        names = sorted(self.priors)
        keys = jax.random.split(key, len(names))
        return {name: draw(self.priors[name], each) for name, each in zip(names, keys, strict=True)}

    def log_prior(self, params: Params) -> Float[Array, ""]:
        """The prior's log density.

        Args:
            params: An array for each parameter, by name.

        Returns:
            A scalar, which is −inf outside the prior's support.
        """
        terms = [log_prob(prior, params[name]).sum() for name, prior in self.priors.items()]
        return jnp.stack(terms).sum()

    def simulate(self, key: PRNGKeyArray, params: Params) -> Any:
        """Draw data.

        Args:
            key: For the draw.
            params: An array for each parameter, by name.

        Returns:
            The data, as `log_likelihood` takes them.
        """
        raise NotImplementedError(f"{type(self).__name__} must define simulate(key, params).")

    def log_likelihood(
        self, params: Params, data: Any, *, key: PRNGKeyArray | None = None
    ) -> Float[Array, ""]:
        """The log density of the data, with hidden signals summed out.

        Args:
            params: An array for each parameter, by name.
            data: With NaN in gaps.
            key: For a likelihood that is estimated. An exact one ignores it.

        Returns:
            A scalar, in nats.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define log_likelihood(params, data)."
        )

    def init(self, key: PRNGKeyArray, data: Any) -> Any:
        """Start a chain.

        Args:
            key: For the start.
            data: With NaN in gaps.

        Returns:
            The chain's state, whose `position` holds the parameters.
        """
        from jaxdecon.inference import _nuts

        return _nuts.init(self, key, data)

    def step(self, key: PRNGKeyArray, state: Any, data: Any) -> tuple[Any, Any]:
        """Move a chain, leaving the posterior invariant.

        Args:
            key: For the move.
            state: From `init` or from the last step.
            data: With NaN in gaps.

        Returns:
            The new state, and what the sampler says of the move.
        """
        from jaxdecon.inference import _nuts

        return _nuts.step(self, key, state, data)

    def _replace(self, **attributes: Any) -> Any:
        changed = copy.copy(self)
        vars(changed).update(attributes)
        return changed

    @classmethod
    def _unflatten(cls, parts: tuple, leaves: Any) -> Any:
        # A transformation may put anything in a leaf's place, so the names are kept.
        names, static = parts
        model = object.__new__(cls)
        vars(model).update(static, **dict(zip(names, leaves, strict=True)), _leaves=names)
        return model


def _flatten(model: Model) -> tuple[list[tuple[Any, Any]], tuple]:
    def is_leaf(name: str, value: Any) -> bool:
        kinds = (float, complex, np.ndarray, np.generic, jax.Array)
        holds_arrays = any(isinstance(each, kinds) for each in jax.tree.leaves(value))
        return name in model._leaves or holds_arrays or isinstance(value, dict | list)

    attributes = sorted(item for item in vars(model).items() if item[0] != "_leaves")
    names = tuple(name for name, value in attributes if is_leaf(name, value))
    static = tuple(item for item in attributes if item[0] not in names)
    return [(jax.tree_util.GetAttrKey(name), _ordered(vars(model)[name])) for name in names], (
        names,
        static,
    )


jax.tree_util.register_pytree_with_keys(Model, _flatten, Model._unflatten)


class _Ordered:
    """A distribution whose leaves come in the order of their names.

    NumPyro takes them from a set, whose order differs between processes. No program with a prior
    among its arguments would then be found in the compilation cache.
    """

    def __init__(self, prior: Any) -> None:
        self.prior = prior

    def flatten(self) -> tuple[list[Any], Any]:
        (leaves, static), kind = self.prior.tree_flatten(), type(self.prior)
        named = dict(zip(kind.gather_pytree_data_fields(), leaves, strict=True))
        return [_ordered(named)], (kind, static)

    @staticmethod
    def unflatten(parts: Any, leaves: Any) -> Any:
        kind, static = parts
        return kind.tree_unflatten(
            static, [leaves[0][name] for name in kind.gather_pytree_data_fields()]
        )


def _ordered(tree: Any) -> Any:
    def is_prior(value: Any) -> bool:
        flatten = getattr(type(value), "tree_flatten", None)
        return getattr(flatten, "__qualname__", "") == "Distribution.tree_flatten"

    return jax.tree.map(
        lambda each: _Ordered(each) if is_prior(each) else each, tree, is_leaf=is_prior
    )


jax.tree_util.register_pytree_node(_Ordered, _Ordered.flatten, _Ordered.unflatten)


def stack(models: Sequence[Any]) -> Any:
    """Join models of one class and size, for `jax.vmap` over the first axis.

    Args:
        models: They may differ in their candidate, and in the parameters of their priors.

    Returns:
        One model, whose leaves have a new first axis.

    Raises:
        InputError: The models differ in class, size or the kind of a prior.
    """
    kinds = [(jax.tree.structure(each), [*map(np.shape, jax.tree.leaves(each))]) for each in models]
    if not kinds:
        raise InputError("There are no models to stack.")
    if odd := [index for index, kind in enumerate(kinds) if kind != kinds[0]]:
        raise InputError(
            f"Model {odd[0]} differs from the first in class, sizes or the kind of a prior. "
            "Give every candidate the same largest size, such as max_order."
        )
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *models)


def checked_priors(
    given: Mapping[str, Any] | None, defaults: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The `defaults`, with those replaced that are `given`. Any other name is refused."""
    from numpyro.distributions import Distribution

    if not isinstance(given, Mapping | None):
        raise InputError(
            f"priors must be a dict of NumPyro distributions, not a {type(given).__name__}."
        )
    for name, prior in (given or {}).items():
        if defaults is not None and name not in defaults:
            raise InputError(f"There is no prior {name!r}. The model has {', '.join(defaults)}.")
        discrete = defaults is not None and defaults[name].is_discrete
        if not isinstance(prior, Distribution) or (defaults and prior.is_discrete != discrete):
            kind = "a discrete" if discrete else "a continuous"
            raise InputError(f"The prior for {name} must be {kind} NumPyro distribution.")
    return {**(defaults or {}), **(given or {})}


def log_prob(prior: Any, value: Any) -> Array:
    """A distribution's log density. Outside its support NumPyro's own may be finite, or NaN."""
    with jax.numpy_rank_promotion("allow"):
        inside = prior.support(value)
        wide = jnp.reshape(inside, jnp.shape(inside) + (1,) * prior.support.event_dim)
        usable = jnp.where(wide, value, prior.support.feasible_like(value))
        return jnp.where(inside, prior.log_prob(usable), -jnp.inf)


def draw(prior: Any, key: PRNGKeyArray, shape: tuple[int, ...] | None = None) -> Array:
    """From a distribution, repeated to fill `shape`."""
    with jax.numpy_rank_promotion("allow"):
        if shape is not None:
            prior = prior.expand(shape[: len(shape) - len(prior.event_shape)])
        return jnp.asarray(prior.sample(key))


def bijection(prior: Any) -> Any:
    """The transform from the real numbers to a distribution's support."""
    from numpyro.distributions import biject_to

    return biject_to(prior.support)


def supported(prior: Any, value: Any) -> Array:
    """`value` where the prior allows it, and elsewhere a point within its support."""
    with jax.numpy_rank_promotion("allow"):
        inside = prior.support(value)
        inside = jnp.reshape(inside, jnp.shape(inside) + (1,) * prior.support.event_dim)
        return jnp.where(inside, value, prior.support.feasible_like(value)).astype(value.dtype)
