"""The priors of the default model, which a user can replace."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist

from jaxdecon._errors import InputError


class Priors(NamedTuple):
    """NumPyro distributions for the default model. Those left as None keep their defaults.

    Amplitudes are relative to a typical direct arrival, and the two sizes are relative to the
    recording's root mean square, so that no prior depends on the units of the data.
    """

    slowness: Any = None
    """East and north, s/km, pointing the way the wave travels. A scalar law serves for both."""
    delay_scatter: Any = None
    """Scale of the direct arrivals about the plane wave, s."""
    gain_sd: Any = None
    """Spread of the direct arrivals' gains about 1."""
    echo_rate: Any = None
    """Probability that each of a sensor's `max_echoes` possible echoes is there."""
    echo_mean: Any = None
    echo_sd: Any = None
    reflection: Any = None
    """Each partial autocorrelation of the source, within (−1, 1)."""
    innovation_sd: Any = None
    """The source's innovation at mid-record."""
    decay: Any = None
    """E-foldings of the source's amplitude over the record; negative for growth."""
    noise_sd: Any = None
    """A typical sensor's noise innovation."""


def complete(given: Any, *, scatter_s: float, slowness: float) -> Priors:
    """Fill in the defaults, for delays that scatter by about this much and a wave this slow."""
    defaults = Priors(
        slowness=dist.Normal(0.0, max(0.3, 2 * slowness)),
        delay_scatter=dist.LogNormal(math.log(scatter_s), 1.0),
        gain_sd=dist.LogNormal(math.log(0.15), 0.6),
        echo_rate=dist.Beta(1.0, 2.0),
        echo_mean=dist.Normal(0.0, 0.5),
        echo_sd=dist.LogNormal(math.log(0.25), 0.4),
        reflection=dist.Uniform(-1.0, 1.0),
        innovation_sd=dist.LogNormal(math.log(0.05), 2.5),
        decay=dist.Normal(0.0, 2.0),
        noise_sd=dist.LogNormal(math.log(0.1), 3.0),
    )
    if given is not None and not isinstance(given, Priors):
        raise InputError(f"priors must be a jaxdecon.array.Priors, not a {type(given).__name__}.")
    chosen = {name: law for name, law in (given or Priors())._asdict().items() if law is not None}
    for name, law in chosen.items():
        if not isinstance(law, dist.Distribution) or law.is_discrete:
            raise InputError(f"The prior for {name} must be a continuous NumPyro distribution.")
        if law.shape() not in (((), (2,)) if name == "slowness" else ((),)):
            raise InputError(
                f"The prior for {name} has shape {law.shape()}, which does not fit it."
            )
    priors = defaults._replace(**chosen)
    if priors.slowness.shape() == ():
        priors = priors._replace(slowness=priors.slowness.expand([2]))
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), _Ordered(*priors))


class _Ordered(Priors):
    """Flattens alike in every process, so that a cached compilation is found again.

    NumPyro orders a distribution's parameters by the hashes of their names, which Python salts.
    """


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Parts:
    parameters: Any
    """By name, which JAX sorts."""
    kind: Any = field(metadata={"static": True})
    settings: Any = field(metadata={"static": True})


def _apart(law: Any) -> Any:
    if not isinstance(law, dist.Distribution):
        return law
    parameters, settings = law.tree_flatten()
    return _Parts(
        dict(zip(law.gather_pytree_data_fields(), map(_apart, parameters), strict=True)),
        type(law),
        tuple(sorted(zip(law.gather_pytree_aux_fields(), settings, strict=True))),
    )


def _together(parts: Any) -> Any:
    if not isinstance(parts, _Parts):
        return parts
    kind, settings = parts.kind, dict(parts.settings)
    return kind.tree_unflatten(
        tuple(settings[name] for name in kind.gather_pytree_aux_fields()),
        tuple(_together(parts.parameters[name]) for name in kind.gather_pytree_data_fields()),
    )


jax.tree_util.register_pytree_node(
    _Ordered,
    lambda priors: (tuple(map(_apart, priors)), None),
    lambda _, parts: _Ordered(*map(_together, parts)),
)
