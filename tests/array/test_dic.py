import numpy as np
import pytest

from jaxdecon.array._infer import _dic
from jaxdecon.array._infer._start import polynomial


def test_the_mean_process_has_the_mean_inverse_spectrum():
    random = np.random.default_rng(0)
    filters = polynomial(random.uniform(-0.9, 0.9, (5, 4))) / random.uniform(0.5, 2, (5, 1))
    reflection, sd = _dic._mean_process(filters)
    expected = np.mean(np.abs(np.fft.rfft(filters, 64)) ** 2, axis=0)
    np.testing.assert_allclose(np.abs(np.fft.rfft(polynomial(reflection) / sd, 64)) ** 2, expected)
    assert (np.abs(reflection) < 1).all()


@pytest.mark.parametrize(("dic", "chosen"), [([50, 2, 0], 1), ([50, 4, 0], 2), ([np.nan, 0, 1], 1)])
def test_a_higher_order_must_win_by_more_than_the_monte_carlo_error(dic, chosen):
    assert _dic.best([{"dic": each, "dic_error": 1.0} for each in dic]) == chosen
