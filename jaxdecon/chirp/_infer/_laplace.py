"""The top of one joint peak, its width and its mass, by Gauss–Newton steps and Laplace's method.

This is in NumPy, so that trying another number of chirps compiles nothing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from jaxdecon.chirp._model import _aliases
from jaxdecon.chirp._model._linear import design, predecessors, waves, whiten
from jaxdecon.chirp._prepare._problem import Data, join, split

_MOST_STEPS = 50
_ENOUGH = 0.02
"""The gain in log density that is not worth another step."""


class Mode(NamedTuple):
    peaks: NDArray
    """(chirp, 2): ω and β."""
    amplitudes: NDArray
    """(chirp), complex."""
    variance: float
    """Of the noise's innovations."""
    correlation: float
    """Between neighbouring samples of the noise: 0 if it is white."""
    residual: NDArray
    """(part, sample)."""
    root: NDArray
    """Times its transpose, the covariance of the model's position."""
    height: float
    """The log density of data and parameters, but for constants."""
    log_mass: float
    """The peak's part of the evidence, for one order of the chirps, but for a constant."""
    step: NDArray
    """The next Gauss–Newton step for the `peaks`."""
    promise: float
    """The gain in `height` that the step should bring."""

    @property
    def noise(self) -> NDArray:
        """The noise's part of the model's position."""
        logit = [special.logit(self.correlation)] if self.correlation else []
        return np.array([np.log(self.variance), *logit])


def find_mode(data: Data, peaks: NDArray, variance: float, correlation: float) -> Mode:
    """The mode nearest to a start. A `correlation` of zero stays so, for white noise."""
    mode = _evaluate(data, peaks, variance, correlation)
    for _ in range(_MOST_STEPS):
        if mode.promise < _ENOUGH:
            break
        for share in (1.0, 0.3, 0.1, 0.01):
            trial = _evaluate(data, mode.peaks + share * mode.step, mode.variance, mode.correlation)
            if trial.height > mode.height:
                break
        else:
            break
        mode = trial
    return mode


def innovations(series: NDArray, steps: NDArray, correlation: float) -> NDArray:
    return whiten(series, *predecessors(steps, correlation)) if correlation else series


def _evaluate(data: Data, peaks: NDArray, variance: float, correlation: float) -> Mode:
    """At these `peaks`, with all else at its best."""
    (parts, samples), count, prior = data.values.shape, len(peaks), data.prior
    carriers = waves(peaks, data.times)
    columns = design(carriers.real, carriers.imag, parts)

    def white(series: NDArray) -> NDArray:
        return innovations(series, data.steps, correlation).reshape(len(series), parts * samples)

    # The coefficients and the noise each depend a little on the other.
    for _ in range(3 if correlation else 2):
        basis = white(columns)
        ridge = np.eye(len(basis)) * variance / prior.coefficient_sd**2
        linear = np.linalg.solve(basis @ basis.T + ridge, basis @ white(data.values[None])[0])
        residual = data.values - np.tensordot(linear, columns, 1)
        correlation = correlation and _correlation(residual, data.steps)
        errors = white(residual[None])[0]
        freedom = max(errors.size - len(basis) - 2 * count, 1) + 2 * prior.variance_shape
        squares = errors @ errors + 2 * prior.variance_scale
        variance = float(squares / freedom)

    amplitudes = join(linear[: 2 * count].reshape(2, count))
    half = np.ptp(data.times) / 2
    turned = split(1j * amplitudes[:, None] * carriers, parts).transpose(1, 0, 2)
    powers = (data.times / half) ** np.array([[1], [2]])
    slopes = (turned[:, None] * powers[:, None]).reshape(2 * count, parts, samples)
    jacobian = white(np.concatenate([slopes, columns]))
    # However faint a chirp, its peak is no wider than half a turn at the record's ends.
    floor = np.r_[np.full(2 * count, np.pi**-2), np.full(len(linear), prior.coefficient_sd**-2.0)]
    precision = jacobian @ jacobian.T / variance
    factor = np.linalg.cholesky(precision + np.diag(floor + 1e-13 * np.diag(precision)))
    inverse = np.linalg.inv(factor)
    gradient = jacobian @ errors / variance - floor * np.r_[np.zeros(2 * count), linear]
    reduced, units = inverse @ gradient, np.tile([1 / half, 1 / half**2], count)

    height = -(errors.size / 2 + prior.variance_shape) * np.log(variance) - squares / variance / 2
    height -= linear @ linear / prior.coefficient_sd**2 / 2
    noise_sds = [np.sqrt(2 / freedom)]
    if correlation:
        height += parts / 2 * np.log(predecessors(data.steps, correlation)[1]).sum()
        height += np.log(correlation * (1 - correlation))
        information = errors.size * correlation**2 * (1 - correlation) / (1 + correlation)
        noise_sds.append((information + correlation**2 + (1 - correlation) ** 2) ** -0.5)
    volume = np.log(units).sum() - np.log(np.diag(factor)).sum() + np.log(noise_sds).sum()
    volume += (count + len(noise_sds) / 2) * np.log(2 * np.pi)
    volume -= count * np.log(_aliases.area(parts)) + len(linear) * np.log(prior.coefficient_sd)
    root = np.linalg.qr(inverse[:, : 2 * count]).R.T * units[:, None]
    return Mode(
        peaks,
        amplitudes,
        variance,
        correlation,
        residual,
        linalg.block_diag(root, np.diag(noise_sds)),
        float(height),
        float(height + volume),
        ((inverse.T @ reduced)[: 2 * count] * units).reshape(count, 2),
        float(reduced @ reduced / 2),
    )


def _correlation(residual: NDArray, steps: NDArray) -> float:
    """Near the mode of its logit, from the pairs of samples that are closest together."""
    step = steps.min()
    later = np.flatnonzero(steps == step)
    pairs = residual[:, later].size
    slope = np.sum(residual[:, later] * residual[:, later - 1])
    slope /= np.sum(residual[:, later - 1] ** 2) + 1e-300
    # The uniform prior, seen from the logit, keeps the mode away from both ends.
    carried = min((slope + np.sqrt(slope**2 + 4 / pairs)) / 2, 1 - 1 / (pairs + 1))
    return float(carried ** (1 / step))
