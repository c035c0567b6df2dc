from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxdecon_kernels import banded, kalman
from tests.kernels import state_spaces
from tests.kernels.oracles import check_transforms, draw_moments, jit

pytestmark = pytest.mark.usefixtures("x64")

# Whole blocks, a part block, a diagonal, a tridiagonal, one unknown, and a band wider than Q.
SHAPES = [(12, 5), (21, 5), (6, 1), (7, 2), (1, 3), (4, 9)]
both_forms = pytest.mark.parametrize("parallel", [False, True])


def dense(band):
    size, width = band.shape
    upper = sum(np.diag(band[: size - k, k], k) for k in range(min(size, width)))
    return upper + np.triu(upper, 1).T


def gaussian(size, width):
    random = np.random.default_rng(0)
    band = random.normal(size=(size, width))
    band[:, 0] += 0.05 - np.linalg.eigvalsh(dense(band))[0]
    return band, random.normal(size=size)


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


@partial(jit, static_argnums=2)
def everything(band, information, parallel):
    factor = banded.factor(band, information, parallel=parallel)
    return (
        factor,
        banded.mean(factor, parallel=parallel),
        banded.log_normalizer(factor),
        draw_moments(lambda key: banded.sample(key, factor, parallel=parallel)),
    )


@pytest.mark.parametrize(("size", "width"), SHAPES)
def test_both_forms_agree_with_dense_algebra_and_give_one_factor(size, width):
    band, information = gaussian(size, width)
    cov = np.linalg.inv(dense(band))
    expected = (information @ cov @ information + np.linalg.slogdet(cov)[1]) / 2
    forms = [everything(band, information, parallel) for parallel in (False, True)]
    for _, mean, log_normalizer, drawn in forms:
        assert_close([mean, drawn[0]], [cov @ information] * 2)
        assert_close(log_normalizer, expected)
        assert_close(drawn[1], cov)
    jax.tree.map(assert_close, *forms)


@both_forms
def test_entries_beyond_the_matrix_are_ignored(parallel):
    band, information = gaussian(21, 5)
    spoiled = np.where(np.add.outer(np.arange(21), np.arange(5)) >= 21, np.nan, band)
    means = [everything(each, information, parallel)[1] for each in (spoiled, band)]
    np.testing.assert_array_equal(*means)


@both_forms
def test_a_matrix_that_is_not_positive_gives_nan(parallel):
    band, information = gaussian(21, 5)
    band[7, 0] = -1.0
    _, mean, log_normalizer, _ = everything(band, information, parallel)
    assert np.isnan(log_normalizer)
    assert np.isnan(mean).all()


@pytest.mark.parametrize(
    ("channels", "width", "time", "shared"),
    [(3, 4, 11, False), (3, 4, 11, True), (2, 1, 5, False), (2, 6, 3, True), (2, 3, 1, False)],
)
def test_the_band_of_filters_is_that_of_the_dense_product(channels, width, time, shared):
    random = np.random.default_rng(0)
    filters = random.normal(size=(channels, width))
    weights = random.random((1 if shared else channels, time))
    weights[0, 1:3] = 0
    everywhere = np.broadcast_to(weights, (channels, time))
    weighted = everywhere * random.normal(size=(channels, time))
    matrix = convolution(filters, time)
    band = jit(banded.filter_precision)(filters, weights)
    assert_close(dense(np.array(band)), matrix.T @ np.diag(everywhere.ravel()) @ matrix)
    assert_close(jit(banded.filter_information)(filters, weighted), weighted.ravel() @ matrix)


def test_deconvolution_agrees_with_the_kalman_smoother():
    random = np.random.default_rng(0)
    ar, width, time = np.array([1.2, -0.6]), 5, 40
    filters = random.normal(size=(3, width))
    observed = random.normal(size=(3, time))
    observed[0, 10:20] = observed[:, 30] = np.nan
    start, transition, noise = state_spaces.companion(ar, width)
    model = state_spaces.from_parts(
        np.zeros(width), start, transition, noise, filters[:, ::-1], np.eye(3) / 4
    )
    smoothed = jit(kalman.smooth)(model, observed.T)

    weights, values = 4.0 * ~np.isnan(observed), np.nan_to_num(observed)
    first = np.linalg.inv(start[:2, :2])

    @jit
    def run(filters, weights, values):
        whitening = jnp.asarray(np.r_[-ar[::-1], 1.0])[None]
        prior = banded.filter_precision(whitening, jnp.ones((1, time + width - 3)))
        prior = prior.at[:2, :2].add(np.array([first[0], [first[1, 1], 0]]))
        prior = jnp.pad(prior, ((0, 0), (0, width - 3)))
        information = banded.filter_information(filters, weights * values)
        factor = banded.factor(prior + banded.filter_precision(filters, weights), information)
        prior_alone = banded.log_normalizer(banded.factor(prior, 0 * information))
        return banded.mean(factor), banded.log_normalizer(factor) - prior_alone

    mean, log_ratio = run(filters, weights, values)
    assert_close(mean[width - 1 :], smoothed.means[:, 0])
    noise_alone = stats.norm.logpdf(values, scale=0.5).sum(where=weights > 0)
    assert_close(log_ratio + noise_alone, smoothed.log_likelihood)


def test_jit_vmap_and_grad_through_the_factor_and_one_draw_for_a_key():
    def function(band, information, parallel):
        factor = banded.factor(band, information, parallel=parallel)
        draw = banded.sample(jax.random.key(0), factor, parallel=parallel)
        return banded.mean(factor, parallel=parallel), banded.log_normalizer(factor), draw

    forms = [partial(function, parallel=parallel) for parallel in (False, True)]
    jax.tree.map(assert_close, *(check_transforms(form, *gaussian(13, 5)) for form in forms))


def test_jit_vmap_and_grad_through_the_filters():
    def function(filters, weights):
        precisions = [banded.filter_precision(filters, each) for each in (weights, weights[:1])]
        return precisions, banded.filter_information(filters, weights)

    random = np.random.default_rng(0)
    check_transforms(function, random.normal(size=(3, 4)), random.random((3, 9)))
