"""The chains against quadrature of a posterior that is written out anew, with dense algebra."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import linalg, stats

from jaxdecon.blind._infer import _sampler
from jaxdecon.blind._infer._optimise import Optimum
from jaxdecon.blind._model import _likelihood

pytestmark = pytest.mark.usefixtures("x64")

SIZE = 96
LAW = np.array([1.0, 0.5, 0, -1, -0.7, 0, 0.8, 2, -1.2, -1, -0.6, -0.1])
FIRST, SECOND = np.meshgrid(np.linspace(0.05, 0.85, 61), np.linspace(-1.7, -0.6, 61))


@pytest.fixture(scope="module")
def problem():
    """A short circular trace, and its posterior on a grid."""
    random = np.random.default_rng(0)
    logits, means, log_sds = LAW.reshape(3, 4)
    weights = np.exp(logits) / np.exp(logits).sum()
    means = means - weights @ means
    shrink = (1 - 0.03**2) / (weights @ (means**2 + np.exp(2 * log_sds)))
    means, sds = means * shrink**0.5, np.sqrt(np.exp(2 * log_sds) * shrink + 0.03**2)
    drawn = random.choice(4, SIZE, p=weights)
    innovations = random.normal(means[drawn], sds[drawn])
    trace = 0.4 * innovations - np.roll(innovations, 1)
    trace -= trace.mean()

    def log_posterior(first, second):
        matrix = linalg.circulant(np.r_[first, second, np.zeros(SIZE - 2)])
        values = np.linalg.solve(matrix, trace)
        volume = np.linalg.slogdet(matrix)[1] - np.log(abs(first + second))  # Without the mean.
        density = np.exp(-0.5 * ((values[:, None] - means) / sds) ** 2) @ (weights / sds)
        return np.log(density + 1e-300).sum() - volume

    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.vectorize(log_posterior)(FIRST, SECOND - 1e-4)
    mass = np.exp(logs - logs.max())
    return np.fft.rfft(trace)[None], mass / mass.sum()


def largest_z(problem, samples):
    """Over the first two moments of both coefficients, in Monte Carlo standard errors."""
    transform, mass = problem
    model = _likelihood.Exact(transform, np.ones((1, SIZE)), samples)
    peak = np.array([FIRST.flat[mass.argmax()], SECOND.flat[mass.argmax()], 0.0])
    target = _sampler.normal_approximation(model, Optimum(peak, np.arange(3) < 2, LAW, 0.0, True))
    target = target._replace(temperature=1.0)
    drawn = _sampler.chains(target, lambda x: x, draws=1000, cap=1000, seed=0, progress=False)
    assert drawn.diagnostics.converged and not drawn.parameters[..., 2].any()
    scores = []
    for draws, grid in zip(np.moveaxis(drawn.parameters, 2, 0), (FIRST, SECOND), strict=False):
        for power in (1, 2):
            centre = (mass * grid).sum()
            values, exact = (draws - centre) ** power, (mass * (grid - centre) ** power).sum()
            scores.append((values.mean() - exact) / values.std() * array_stats.ess(values) ** 0.5)
    return np.abs(scores).max()


def test_the_chains_draw_from_the_posterior(problem):
    assert largest_z(problem, SIZE - 1.0) < stats.norm.isf(1e-4)


def test_that_check_fails_with_a_wrong_jacobian(problem):
    assert largest_z(problem, 0.9 * SIZE) > stats.norm.isf(1e-4)
