"""Draws of the default model as spectra at every frequency, seen from the reference sensor."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon.array._infer._fourier import Grid, Spectra
from jaxdecon.array._model import _autoregression
from jaxdecon.array._model._default import Density, of_sources
from jaxdecon.inference import _devices
from jaxdecon.inference._model import Params


def spectra(model: Density, grid: Grid, params: Params) -> Spectra:
    """Of one draw. Each source is as its direct arrival reaches the reference sensor."""
    filters, anchors, polynomial = _devices.to_host(_parts(model._replace(start=None), params))
    live = slice(grid.sensors)
    power = np.exp(grid.spread(params["ripple"])) / np.abs(np.fft.rfft(polynomial, grid.size)) ** 2
    noise = np.exp(params["noise_level"][live, None] + grid.spread(params["noise_colour"]))
    gain = params["gains"][:, :1] * (1 - 2 * params["reversed"][:, :1])
    power *= (params["innovation_sd"][:, None] * gain) ** 2
    found = grid.spectra(filters[:, live], anchors[:, live], power, noise)
    direct = gain * np.exp(-1j * params["delays"][:, :1] * model.layout.rate * grid.angular)
    return found._replace(responses=found.responses / direct[:, None])


def mean_spectra(model: Density, grid: Grid, draws: Params) -> Spectra:
    """Over the first axis."""
    count, total = len(draws["noise_sd"]), [0.0, 0.0, 0.0]
    for index in range(count):
        own = spectra(model, grid, {name: each[index] for name, each in draws.items()})
        total = [before + each / count for before, each in zip(total, own, strict=True)]
    return Spectra(*map(np.asarray, total))


def coefficients(reflection: NDArray) -> NDArray:
    """φ, from partial autocorrelations along the last axis."""
    return -np.stack(_autoregression.polynomial(np.moveaxis(reflection, -1, 0))[1:], axis=-1)


@_devices.compiled
def _parts(model: Density, params: Params) -> tuple[Array, Array, Array]:
    filters = jax.vmap(model.filters, (0, None))(of_sources(params), params["noise_level"])
    terms = _autoregression.polynomial((params["reflection"] * model.counted()[None, :]).T)
    return filters, model.anchors(params["delays"]), jnp.stack(terms, axis=1)
