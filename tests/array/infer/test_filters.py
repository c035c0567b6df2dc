import jax
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from statsmodels.tsa.arima_process import arma_pacf

from jaxdecon.array._model import _autoregression, _filters
from jaxdecon.array._model._stationary import StationaryAR
from tests.kernels.oracles import check_transforms, jit

pytestmark = pytest.mark.usefixtures("x64")

SERIES = np.random.default_rng(0).normal(size=(2, 9))
REFLECTIONS = [[0.6], [0.95, -0.9, 0.8], [-0.3, 0.5, 0.0, 0.0]]


@pytest.mark.parametrize("width", [1, 4, 9])
def test_windows_and_correlation_agree_with_numpy(width):
    found = jit(lambda series: _filters.windows(series, width))(SERIES)
    np.testing.assert_array_equal(found, sliding_window_view(SERIES, width, axis=-1))
    taps = np.arange(1.0, width + 1)
    expected = [np.correlate(row, taps, "valid") for row in SERIES]
    np.testing.assert_allclose(jit(_filters.correlate)(SERIES, taps), expected, atol=1e-12)


@pytest.mark.parametrize("reflection", REFLECTIONS, ids=str)
def test_coefficients_have_the_given_partial_autocorrelations(reflection):
    ar = -np.array(_autoregression.polynomial(reflection))[1:]
    found = arma_pacf(np.r_[1, -ar], [1], len(reflection) + 1)[1:]
    np.testing.assert_allclose(found, reflection, atol=1e-8)


@pytest.mark.parametrize(
    ("reflection", "order"), [([0.95, -0.9, 0.8, 0.3], 4), ([-0.3, 0.5, 0, 0], 2)]
)
def test_the_stationary_prior_is_that_of_uniform_partial_autocorrelations(reflection, order):
    def coefficients(reflection):
        return -jax.numpy.stack(_autoregression.polynomial(reflection)[1:])

    prior, reflection = StationaryAR(order, 4), np.array(reflection, float)
    jacobian = jit(jax.jacfwd(coefficients))(reflection)[:order, :order]
    expected = -order * np.log(2) - np.linalg.slogdet(jacobian)[1]
    found = jit(prior.log_prob)(np.stack([coefficients(reflection), [0.5, 0.6, 0, 0]]))
    np.testing.assert_allclose(found, [expected, -np.inf])


def test_a_fractional_delay_has_its_stated_accuracy():
    delays, angular = np.linspace(-0.5, 0.5, 23), np.linspace(0, _filters.PASSBAND, 50)
    lags = np.arange(-_filters.LEAD, _filters.LEAD + 1)
    response = jit(_filters.fractional_delay)(delays) @ np.exp(-1j * np.outer(lags, angular))
    error = np.abs(response - np.exp(-1j * np.outer(delays, angular)))
    assert error.max() < 0.011
    assert error[:, angular < 1].max() < 3e-4


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (lambda series: _filters.windows(series, 3), [SERIES]),
        (_filters.correlate, [SERIES, SERIES[0, :3]]),
        (_filters.fractional_delay, [np.array([0.3, -0.1])]),
    ],
    ids=["windows", "correlate", "fractional_delay"],
)
def test_jit_vmap_and_grad(function, arguments):
    check_transforms(function, *arguments)
