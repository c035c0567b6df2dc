from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxdecon_kernels import polyspectra
from tests.kernels.oracles import jit

pytestmark = pytest.mark.usefixtures("x64")

spectrum, bispectrum, bicoherence, polyspectrum, cumulants = (
    jit(getattr(polyspectra, name))
    for name in ("spectrum", "bispectrum", "bicoherence", "polyspectrum", "cumulants")
)


def draw(*shape):
    return np.random.default_rng(0).exponential(size=shape)


def centred(rows):
    return rows - rows.mean(axis=-1, keepdims=True)


@pytest.mark.parametrize(("count", "length"), [(3, 4), (5, 15), (130, 22)])
def test_the_bispectrum_is_the_transform_of_the_circular_third_moments(count, length):
    segments = draw(count, length)
    x = centred(segments)
    shifted = np.array([np.roll(x, -lag, axis=1) for lag in range(length)])
    moments = np.einsum("st,ast,bst->ab", x, shifted, shifted) / x.size
    expected = np.fft.fft2(moments)
    size = length // 2 + 1
    inside = np.add.outer(np.arange(size), np.arange(size)) < size
    np.testing.assert_allclose(bispectrum(segments), expected[:size, :size] * inside, atol=1e-10)
    bins = np.array(list(product(range(length), repeat=2)))
    np.testing.assert_allclose(polyspectrum(segments, bins), expected.ravel(), atol=1e-10)
    power = np.fft.rfft(np.einsum("st,ast->a", x, shifted) / x.size).real
    np.testing.assert_allclose(spectrum(segments), power, atol=1e-10)


def test_the_trispectrum_is_the_transform_of_the_fourth_cumulants():
    x = centred(draw(7, 6))
    second = x.T @ x / len(x)
    fourth = np.einsum("sa,sb,sc,sd->abcd", x, x, x, x) / len(x)
    for pairing in ("ab,cd", "ac,bd", "ad,bc"):
        fourth -= np.einsum(f"{pairing}->abcd", second, second)
    bins = np.array(list(product(range(-2, 6), repeat=3)))
    expected = np.fft.fftn(fourth)[(*bins.T, -bins.sum(axis=1) % 6)] / 6
    np.testing.assert_allclose(polyspectrum(x, bins), expected, atol=1e-10)


def test_a_linear_process_has_its_closed_form():
    wavelet, length = np.array([1.0, -2.0, 0.7]), 16
    transfer = np.fft.fft(wavelet, length)
    batches = np.fft.ifft(np.fft.fft(draw(40, 2000, length)) * transfer).real

    def check(function, expected):
        values = np.array([function(batch) for batch in batches])
        assert abs(values.mean() - expected) < 4 * values.std() / len(values) ** 0.5

    check(lambda x: bispectrum(x)[2, 5], 2 * transfer[2] * transfer[5] * transfer[7].conj())
    check(lambda x: bicoherence(x)[2, 5], 4 + length / 2000)
    for bins in ([3, 1, 1], [3, -3, 5]):  # At the second, the Gaussian part has to be taken away.
        expected = 6 * transfer[bins].prod() * transfer[sum(bins)].conj()
        check(lambda x, bins=bins: polyspectrum(x, np.array([bins]))[0], expected)


def test_cumulants_match_scipy_and_a_direct_sum_across_gaps():
    x = draw(200)
    found = [cumulants(x, np.zeros((1, lags), int))[0] for lags in (1, 2, 3)]
    expected = [x.var(), stats.skew(x) * x.var() ** 1.5, stats.kurtosis(x) * x.var() ** 2]
    np.testing.assert_allclose(found, expected, rtol=1e-10)

    traces = draw(2, 50)
    traces[0, 7] = traces[1, 30:34] = np.nan
    y = traces - np.nanmean(traces, axis=1, keepdims=True)
    expected = np.nanmean([row[t] * row[t - 2] * row[t + 3] for row in y for t in range(2, 47)])
    np.testing.assert_allclose(cumulants(traces, np.array([[-2, 3]])), expected, rtol=1e-10)


def test_segments_overlap_and_one_with_a_gap_is_left_out():
    cut = jit(lambda series: polyspectra.segment(series, 4, 2))(np.arange(7.0))
    np.testing.assert_array_equal(cut, [[0, 1, 2, 3], [2, 3, 4, 5]])
    segments = draw(3, 4)
    broken = np.vstack([segments, [[1.0, np.nan, 2.0, 3.0]]])
    np.testing.assert_allclose(bicoherence(broken), bicoherence(segments), rtol=1e-10)
    with pytest.raises(ValueError, match="do not fit"):
        polyspectra.segment(jnp.zeros(3), 4)
    with pytest.raises(ValueError, match="1, 2 or 3 lags"):
        polyspectra.cumulants(jnp.zeros(9), jnp.zeros((1, 4), int))


def test_vmap_grad_and_single_precision():
    def total(x):
        segments, points = polyspectra.segment(x, 6), jnp.array([[1, 1, 2]])
        parts = polyspectra.bicoherence(segments).sum() + polyspectra.cumulants(x, points)[0]
        return parts + polyspectra.polyspectrum(segments, points)[0].real

    traces, direction = draw(3, 24), np.cos(np.arange(24.0))
    values, gradients = jit(jax.vmap(jax.value_and_grad(total)))(traces)
    one = jit(total)
    np.testing.assert_allclose(values, [one(trace) for trace in traces], rtol=1e-10)
    slope = (one(traces[0] + 1e-6 * direction) - one(traces[0] - 1e-6 * direction)) / 2e-6
    np.testing.assert_allclose(gradients[0] @ direction, slope, rtol=1e-5)
    assert jax.eval_shape(total, traces[0].astype(np.float32)).dtype == np.float32
