import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdecon_kernels import banded, kalman
from tests.kernels import state_spaces
from tests.kernels.oracles import check_transforms, exact_moments

pytestmark = pytest.mark.usefixtures("x64")

# Whole blocks, a part block, a diagonal, a tridiagonal, one unknown, and a band wider than Q.
SHAPES = [(12, 5), (13, 5), (6, 1), (7, 2), (1, 3), (4, 9)]


def dense(band):
    size, width = band.shape
    upper = sum(np.diag(band[: size - k, k], k) for k in range(min(size, width)))
    return upper + np.triu(upper, 1).T


def gaussian(size, width):
    random = np.random.default_rng(0)
    band = random.normal(size=(size, width))
    band[:, 0] += 0.05 - np.linalg.eigvalsh(dense(band))[0]
    return jnp.asarray(band), jnp.asarray(random.normal(size=size))


def convolution(filters, time):
    """H, with a row for each channel and time."""
    size = time + filters.shape[1] - 1
    return np.vstack(
        [
            sum(tap * np.eye(time, size, j) for j, tap in enumerate(taps))
            for taps in np.array(filters)
        ]
    )


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("size", "width"), SHAPES)
def test_mean_normalizer_and_draws_agree_with_dense_algebra(size, width):
    band, information = gaussian(size, width)
    cov = np.linalg.inv(dense(np.array(band)))
    mean = cov @ np.array(information)
    factor = jax.jit(banded.factor)(band, information)
    assert_close(jax.jit(banded.mean)(factor), mean)
    expected = (mean @ np.array(information) + np.linalg.slogdet(cov)[1]) / 2
    assert_close(jax.jit(banded.log_normalizer)(factor), expected)
    drawn = exact_moments(lambda key: banded.sample(key, factor))
    assert_close(drawn[0], mean)
    assert_close(drawn[1], cov)


def test_entries_beyond_the_matrix_are_ignored():
    band, information = gaussian(13, 5)
    beyond = np.add.outer(np.arange(13), np.arange(5)) >= 13
    solve = jax.jit(lambda band: banded.mean(banded.factor(band, information)))
    np.testing.assert_array_equal(solve(jnp.where(beyond, jnp.nan, band)), solve(band))


def test_a_matrix_that_is_not_positive_gives_nan():
    band, information = gaussian(13, 5)
    factor = jax.jit(banded.factor)(band.at[7, 0].set(-1.0), information)
    assert np.isnan(banded.log_normalizer(factor))
    assert np.isnan(jax.jit(banded.mean)(factor)).all()


def test_single_precision_stays_single_and_accurate():
    band, information = gaussian(13, 5)
    factor = jax.jit(banded.factor)(band.astype("float32"), information.astype("float32"))
    assert jax.jit(banded.sample)(jax.random.key(0), factor).dtype == "float32"
    expected = np.linalg.solve(dense(np.array(band)), information)
    np.testing.assert_allclose(jax.jit(banded.mean)(factor), expected, atol=1e-3)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    ("channels", "width", "time"), [(3, 4, 11), (1, 4, 11), (2, 1, 5), (2, 6, 3), (2, 3, 1)]
)
def test_the_band_of_filters_is_that_of_the_dense_product(channels, width, time, shared):
    random = np.random.default_rng(0)
    filters = jnp.asarray(random.normal(size=(channels, width)))
    weights = random.random((1 if shared else channels, time))
    weights[0, 1:3] = 0
    everywhere = np.broadcast_to(weights, (channels, time))
    weighted = everywhere * random.normal(size=(channels, time))
    matrix = convolution(filters, time)
    band = jax.jit(banded.filter_precision)(filters, weights)
    assert_close(dense(np.array(band)), matrix.T @ np.diag(everywhere.ravel()) @ matrix)
    assert_close(jax.jit(banded.filter_information)(filters, weighted), weighted.ravel() @ matrix)


def test_deconvolution_agrees_with_the_kalman_smoother():
    random = np.random.default_rng(0)
    ar, width, time = np.array([1.2, -0.6]), 5, 40
    filters = jnp.asarray(random.normal(size=(3, width)))
    observed = random.normal(size=(3, time))
    observed[0, 10:20] = observed[:, 30] = np.nan
    start, transition, noise = state_spaces.companion(ar, width)
    model = state_spaces.from_parts(
        np.zeros(width), start, transition, noise, filters[:, ::-1], np.eye(3) / 4
    )
    smoothed = jax.jit(kalman.smooth)(model, observed.T)

    weights = jnp.asarray(4.0 * ~np.isnan(observed))
    whitening = jnp.asarray(np.r_[-ar[::-1], 1.0])[None]
    prior = np.array(banded.filter_precision(whitening, jnp.ones((1, time + width - 3))))
    first = np.linalg.inv(start[:2, :2])
    prior[:2, :2] += [first[0], [first[1, 1], 0]]
    prior = jnp.pad(prior, ((0, 0), (0, width - 3)))
    values = jnp.nan_to_num(observed)
    information = jax.jit(banded.filter_information)(filters, weights * values)
    band = prior + jax.jit(banded.filter_precision)(filters, weights)
    factor = jax.jit(banded.factor)(band, information)
    assert_close(jax.jit(banded.mean)(factor)[width - 1 :], smoothed.means[:, 0])
    noise_alone = jax.scipy.stats.norm.logpdf(values, scale=0.5).sum(where=weights > 0)
    prior_alone = banded.log_normalizer(jax.jit(banded.factor)(prior, 0 * information))
    assert_close(banded.log_normalizer(factor) - prior_alone + noise_alone, smoothed.log_likelihood)


@pytest.mark.parametrize("name", ["mean", "log_normalizer", "sample"])
def test_jit_vmap_and_grad_through_the_factor(name):
    def function(band, information):
        key = [jax.random.key(0)] if name == "sample" else []
        return getattr(banded, name)(*key, banded.factor(band, information))

    check_transforms(function, *gaussian(13, 5))


@pytest.mark.parametrize(
    ("function", "rows"),
    [(banded.filter_precision, 1), (banded.filter_precision, 3), (banded.filter_information, 3)],
)
def test_jit_vmap_and_grad_through_the_filters(function, rows):
    random = np.random.default_rng(0)
    check_transforms(function, random.normal(size=(3, 4)), random.random((rows, 9)))
