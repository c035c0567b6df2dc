"""Short filters, and fractional delays as such."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

LEAD = 8
"""A fractional delay uses this many taps on each side."""
PASSBAND = 0.8 * np.pi
"""Radians a tap, up to which it is within about 1% of a pure delay."""


def windows(series: Float[Array, "*batch time"], width: int) -> Float[Array, "*batch count width"]:
    """Every run of `width` neighbours along the last axis, as a new last axis."""
    count = series.shape[-1] - width + 1
    index = jnp.arange(count)[:, None] + jnp.arange(width)[None, :]
    return jnp.take(series, index, axis=-1, mode="clip")


def correlate(
    series: Float[Array, "*batch time"], taps: Float[Array, " tap"]
) -> Float[Array, "*batch count"]:
    """Σⱼ taps[j] series[t + j], at each t where every tap has a sample. For a few taps only."""
    count = series.shape[-1] - taps.shape[0] + 1
    total = taps[0] * series[..., :count]
    for j in range(1, taps.shape[0]):
        total += taps[j] * series[..., j : j + count]
    return total


def _farrow(degree: int = 7) -> np.ndarray:
    """(power, tap): the least-squares filters as polynomials in the delay (Farrow 1988)."""
    angular, delays = np.linspace(0, PASSBAND, 200), np.linspace(-0.5, 0.5, 41)
    weights = 1 / (0.03 + angular[:, None] ** 2)  # Most signals have their power low in the band.
    phases, wanted = (
        weights * np.exp(-1j * angular[:, None] * lags[None, :])
        for lags in (np.arange(-LEAD, LEAD + 1), delays)
    )
    columns, targets = (np.vstack([each.real, each.imag]) for each in (phases, wanted))
    taps = np.linalg.lstsq(columns, targets)[0]
    return np.polynomial.polynomial.polyfit(delays, taps.T, degree)


_FARROW = _farrow()


def fractional_delay(delay: Float[Array, " count"]) -> Float[Array, "count tap"]:
    """The taps −`LEAD` to `LEAD` that delay by up to half a tap either way."""
    taps = jnp.zeros((), delay.dtype)
    for row in _FARROW[::-1].astype(delay.dtype):
        taps = taps * delay[:, None] + row[None, :]
    return taps
