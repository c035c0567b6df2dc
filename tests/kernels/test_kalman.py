import jax
import jax.numpy as jnp
import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from jaxdecon_kernels import kalman
from tests.kernels import state_spaces
from tests.kernels.oracles import check_transforms, exact_moments

pytestmark = pytest.mark.usefixtures("x64")

COUNT = 25
CASES = state_spaces.cases(COUNT)
every_case = pytest.mark.parametrize("case", CASES)


def problem(case, count=COUNT):
    random = np.random.default_rng(0)
    model = state_spaces.cases(count)[case](random)
    return model, state_spaces.observe(random, model, count)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@every_case
def test_the_filter_and_smoother_agree_with_dense_algebra(case):
    model, observations = problem(case)
    filtered, smoothed = (jax.jit(f)(model, observations) for f in (kalman.filter, kalman.smooth))
    size = len(model.initial_mean)
    log_likelihood, mean, cov = state_spaces.posterior(model, observations)
    assert_close([filtered.log_likelihood, smoothed.log_likelihood], log_likelihood)
    assert_close(smoothed.means.ravel(), mean)
    assert_close(smoothed.covs, np.einsum("titj->tij", cov.reshape(COUNT, size, COUNT, size)))
    for time in (0, 1, 3, 4, COUNT - 1):
        _, mean, cov = state_spaces.posterior(model, observations[: time + 1])
        assert_close(filtered.means[time], mean[-size:])
        assert_close(filtered.covs[time], cov[-size:, -size:])


@every_case
def test_a_draw_has_the_exact_joint_posterior(case):
    model, observations = problem(case)
    mean, cov = exact_moments(lambda key: kalman.sample(key, model, observations))
    _, expected_mean, expected_cov = state_spaces.posterior(model, observations)
    assert_close(mean, expected_mean)
    assert_close(cov, expected_cov)


@pytest.mark.parametrize("case", ["time-varying", "companion"])
def test_the_filter_and_smoother_agree_with_statsmodels(case):
    model, observations = problem(case, 200)
    size = len(model.initial_mean)
    peer = KalmanSmoother(observations.shape[1], size, tolerance=0)
    peer.bind(np.array(observations))
    peer.initialize_known(np.array(model.initial_mean), np.array(model.initial_cov))
    peer["selection"] = np.eye(size)
    for name, matrix in zip(
        ("transition", "state_cov", "design", "obs_cov"), model[2:], strict=True
    ):
        peer[name] = np.array(matrix if matrix.ndim == 2 else np.moveaxis(matrix, 0, -1))
    expected = peer.smooth()
    filtered, smoothed = (jax.jit(f)(model, observations) for f in (kalman.filter, kalman.smooth))
    assert_close(filtered.log_likelihood, expected.llf_obs.sum())
    assert_close(filtered.means, expected.filtered_state.T)
    assert_close(filtered.covs, expected.filtered_state_cov.T)
    assert_close(smoothed.means, expected.smoothed_state.T)
    assert_close(smoothed.covs, expected.smoothed_state_cov.T)


@pytest.mark.parametrize("count", [1, 4])
def test_with_nothing_seen_the_posterior_is_the_prior(count):
    model, observations = problem("constant", count)
    observations = jnp.full_like(observations, jnp.nan)
    mean, cov, _, _ = state_spaces.joint(model, count)
    smoothed = jax.jit(kalman.smooth)(model, observations)
    assert smoothed.log_likelihood == 0
    assert_close(smoothed.means.ravel(), mean)
    drawn = exact_moments(lambda key: kalman.sample(key, model, observations))
    assert_close(drawn[0], mean)
    assert_close(drawn[1], cov)


def test_a_draw_does_not_depend_on_the_units_of_each_state():
    model, observations = problem("constant")
    units = jnp.array([1e-9, 1.0, 1e9])
    rescaled = kalman.Model(
        model.initial_mean * units,
        model.initial_cov * jnp.outer(units, units),
        model.transition * jnp.outer(units, 1 / units),
        model.transition_cov * jnp.outer(units, units),
        model.emission / units[None, :],
        model.emission_cov,
    )
    mean, cov = exact_moments(lambda key: kalman.sample(key, rescaled, observations) / units[None])
    assert_close(mean, state_spaces.posterior(model, observations)[1])
    assert_close(cov, state_spaces.posterior(model, observations)[2])


@pytest.mark.parametrize("case", ["time-varying", "moving average seen exactly"])
def test_single_precision_stays_single_and_accurate(case):
    model, observations = problem(case)
    log_likelihood, mean, cov = state_spaces.posterior(model, observations)
    single = jax.tree.map(lambda each: each.astype("float32"), (model, observations))
    smoothed = jax.jit(kalman.smooth)(*single)
    assert {each.dtype.name for each in smoothed} == {"float32"}
    np.testing.assert_allclose(smoothed.log_likelihood, log_likelihood, atol=1e-3)
    np.testing.assert_allclose(smoothed.means.ravel(), mean, atol=1e-3)
    drawn = exact_moments(lambda key: kalman.sample(key, *single))
    np.testing.assert_allclose(drawn[0], mean, atol=1e-3)
    np.testing.assert_allclose(drawn[1], cov, atol=1e-3)


@pytest.mark.parametrize("case", ["time-varying", "companion from a known start"])
@pytest.mark.parametrize("name", ["filter", "smooth", "sample"])
def test_jit_vmap_and_grad(name, case):
    def function(model, observations):
        covs = ("initial_cov", "transition_cov", "emission_cov")
        model = model._replace(**{n: getattr(model, n) + getattr(model, n).mT for n in covs})
        key = [jax.random.key(0)] if name == "sample" else []
        return getattr(kalman, name)(*key, model, observations)

    check_transforms(function, *problem(case, 6))


def test_whole_numbers_and_numpy_matrices_are_accepted():
    one = np.eye(1, dtype=int)
    model = kalman.Model(np.zeros(1, int), one, one, one, one, one)
    assert_close(kalman.filter(model, jnp.array([[2.0]])).means, [[1.0]])


@pytest.mark.parametrize(
    ("name", "shape"),
    [("transition", (COUNT - 1, 3, 3)), ("emission_cov", (1, 1)), ("transition_cov", (3,))],
)
def test_a_wrong_shape_is_named(name, shape):
    model, observations = problem("constant")
    with pytest.raises(ValueError, match=f"{name} has shape"):
        kalman.filter(model._replace(**{name: jnp.ones(shape)}), observations)
