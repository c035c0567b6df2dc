"""A tiny instance of every model, and what the contract asks of each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

import jaxdecon as jd
from jaxdecon.array._infer._gibbs import _spreads
from jaxdecon.array._infer._sampler import DefaultModel
from jaxdecon.array._model._default import Layout, default_priors
from jaxdecon.array._paper import _sampler
from jaxdecon.inference import _nuts


class Line(jd.Model):
    """A user's own: a slope through heavy-tailed noise."""

    def noise(self, params):
        return dist.StudentT(4.0, params["slope"] * jnp.linspace(-1, 1, 8), params["scale"])

    def simulate(self, key, params):
        with jax.numpy_rank_promotion("allow"):
            return self.noise(params).sample(key)

    def log_likelihood(self, params, data):
        with jax.numpy_rank_promotion("allow"):
            return jnp.where(
                jnp.isnan(data), 0, self.noise(params).log_prob(jnp.nan_to_num(data))
            ).sum()


def line(**priors):
    return Line(priors={"slope": dist.Normal(0.0, 1.0), "scale": dist.Uniform(0.2, 1.5)} | priors)


def paper(order=2, **priors):
    usual = {"innovation_sd": dist.Uniform(0.2, 0.9), "zero_probability": dist.Beta(6.0, 3.0)}
    return jd.array.Model(
        sensors=2, samples=8, lags=(-1, 3), order=order, max_order=3, noise_sd=0.8, decay=0.03,
        priors=usual | priors,
    )  # fmt: skip


def default(sources=1, order=2, **priors):
    """Its faults are common and its noise is strong, so that chains cross between all modes."""
    design = np.zeros((4, 5))
    design[:3, :3] = [(1, 0, 0.2), (-1, 1, 0), (0, -1, -0.2)]
    layout = Layout(
        groups=np.array([0.3, 1.0]),
        within=np.array([0.0, 0.3]),
        rate=np.float64(1),
        tap=np.float64(1),
        echo_taps=(np.arange(12) >= 2) & (np.arange(12) < 9),
        design=design,
        present=np.arange(4) < 3,
        period=np.float64(8),
        clock_sd=np.float64(2),
    )
    usual = {
        "innovation_sd": dist.Uniform(0.3, 1.0),
        "reflection": dist.Uniform(-0.7, 0.7),
        "noise_sd": dist.LogNormal(0.0, 0.3),
        "scattering": dist.LogNormal(-2.0, 1.0),
        "delay_scatter": dist.LogNormal(-1.0, 0.5),
        **dict.fromkeys(("reversed", "mistimed", "noisy", "odd_gain"), dist.Bernoulli(0.1)),
    }
    return DefaultModel(
        layout=layout,
        defaults=default_priors(8.0, 0.4, has_front=True),
        order=order,
        max_order=3,
        sources=sources,
        max_echoes=3,
        priors=usual | priors,
    )


def of_paper(params):
    amplitudes = params["amplitudes"]
    return {
        "ar": params["ar"][:2],
        "arrivals": (amplitudes != 0).sum(axis=1),
        "sums": amplitudes.sum(axis=1),
        "moment": amplitudes[1] @ jnp.arange(5.0),
    } | {name: params[name] for name in ("innovation_sd", "zero_probability")}


def of_default(params):
    hidden = ("scatter", "echoes", "origin", "ripple")
    own = {
        name: each[..., :3] if each.shape[-1:] == (4,) else each for name, each in params.items()
    }
    echoes = params["echoes"][:, :3]
    return {name: each for name, each in own.items() if name not in hidden} | {
        "echoes": (echoes != 0).sum(),
        "echo sizes": echoes.sum(),
        "first echoes": (echoes[..., :4] != 0).sum(),
        "scatter": jnp.sum(params["scatter"][:, :3, 1:4] ** 2),
        "ripple": jnp.sum(params["ripple"] ** 2),
    }


def sharpened_lattice(module):
    def spoil(patch, power):
        lattice = module.lattice

        def wrong(uniforms, value, log_density, *more):
            return lattice(uniforms, value, lambda each: power * log_density(each), *more)

        patch.setattr(module, "lattice", wrong)

    return spoil


def sharpened_density(patch, power):
    density = _nuts._density
    patch.setattr(_nuts, "_density", lambda *given: lambda free: power * density(*given)(free))


class Case(NamedTuple):
    build: Callable
    quantities: Callable
    spoil: Callable
    """Raises some conditionals to a power, which may be traced."""
    bounded: str
    """A parameter whose prior is uniform."""
    steps: Any


CASES = {
    "own": Case(line, dict, sharpened_density, "scale", (20, 100)),
    "array-paper": Case(paper, of_paper, sharpened_lattice(_sampler), "innovation_sd", (50, 300)),
    "array-default": Case(
        default, of_default, sharpened_lattice(_spreads), "innovation_sd", (100, 300)
    ),
}
