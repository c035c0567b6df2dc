"""Both models' likelihoods and simulations, against the dense joint Gaussian."""

import jax
import numpy as np
import pytest
from scipy import linalg, stats

from tests.inference import models

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]


def drawn(model):
    """Parameters from the prior, with 3,000 data sets from them, and a likelihood."""

    @jax.jit
    def made(key):
        params = model.sample_prior(key)
        return params, jax.vmap(model.simulate, (0, None))(jax.random.split(key, 3000), params)

    return *jax.tree.map(np.array, made(jax.random.key(1))), jax.jit(model.log_likelihood)


def assert_white(covariance, made):
    white = linalg.solve_triangular(np.linalg.cholesky(covariance), made.T, lower=True)
    error = white @ white.conj().T / len(made) - np.eye(len(white))
    assert np.abs(error).max() < 5 * np.sqrt(2 / len(made))


def test_the_papers_model_with_and_without_gaps():
    model = models.paper()
    params, made, log_likelihood = drawn(model)
    time = np.arange(-2, 10)  # The paper's clock, from 1 − 3 to 8 + 1.
    column = np.r_[1, -params["ar"], np.zeros(8)] / params["innovation_sd"]
    root = linalg.toeplitz(column, np.zeros(12))
    root[:2] = np.eye(2, 12)
    root = root * np.exp(0.03 * time)
    design = np.vstack(
        [linalg.convolution_matrix(each, 12, "valid") for each in params["amplitudes"]]
    )
    covariance = design @ np.linalg.inv(root.T @ root) @ design.T + 0.8**2 * np.eye(16)
    assert_white(covariance, made.reshape(len(made), -1))
    for gaps in ([], [2, 3, 15]):
        data, seen = made[0].ravel().copy(), np.delete(np.arange(16), gaps)
        data[gaps] = np.nan
        expected = stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(data[seen])
        assert log_likelihood(params, data.reshape(2, 8)) == pytest.approx(expected, abs=1e-8)


def test_the_default_model_of_two_sources():
    model = models.default(sources=2)
    params, made, log_likelihood = drawn(model)
    taps, expected = np.arange(12), 0.0
    for (group, slot), angular in np.ndenumerate(
        model.layout.groups[:, None] + model.layout.within
    ):
        covariance = np.diag(np.exp(params["noise_level"][:3] + params["noise_colour"][group])) + 0j
        for k in range(2):
            own = {name: each[k] for name, each in params.items() if each.ndim}
            first, second = own["reflection"][:2]
            error = np.polyval([-second, -first * (1 - second), 1], np.exp(-1j * angular))
            power = own["innovation_sd"] ** 2 / abs(error) ** 2 * np.exp(own["ripple"][group])
            fade = ((taps > 0) & (taps < 11)) * (1 + taps / own["coda"]) ** -1.5
            tilt = 1 - own["tilt"] * np.exp(-1j * np.array([angular, 2 * np.pi / 8]))
            size = np.sqrt(
                own["scattering"] * np.exp(params["noise_level"][:, None]) / np.sum(fade**2)
            )
            later = own["echoes"] + own["scatter"] * fade * size * tilt[0] / abs(tilt[1])
            lags = np.rint(own["delays"])[:, None] + taps
            response = own["gains"] * np.exp(-1j * angular * own["delays"])
            response += np.sum(later * np.exp(-1j * angular * lags), axis=1)
            response = (response * (1 - 2 * own["reversed"]))[:3]
            covariance += power * np.outer(response, response.conj())
        data = made[:, :3, group, slot]
        assert_white(covariance, data)
        expected -= (data[0].conj() @ np.linalg.solve(covariance, data[0])).real
        expected -= np.linalg.slogdet(np.pi * covariance)[1]
    # The model interpolates its delays, to about 2e-4.
    assert log_likelihood(params, made[0]) == pytest.approx(expected, abs=5e-3)
