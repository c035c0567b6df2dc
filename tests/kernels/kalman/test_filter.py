import pickle
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from jaxdecon_kernels import _forms, kalman
from jaxdecon_kernels.kalman import _parallel
from tests.kernels import state_spaces
from tests.kernels.oracles import check_transforms, draw_moments, jit

pytestmark = pytest.mark.usefixtures("x64")

COUNT = 25
CASES = state_spaces.cases(COUNT)
SEQUENTIAL_ONLY = [
    "autoregression seen exactly, a step late",
    "moving average with no stable inverse",
]
"""The first is certain given the previous state, and the second diverges from a known start."""


def problem(case, count=COUNT):
    random = np.random.default_rng(0)
    model = state_spaces.cases(count)[case](random)
    return model, state_spaces.observe(random, model, count)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def moments(model, observations, parallel):
    return tuple(f(model, observations, parallel=parallel) for f in (kalman.filter, kalman.smooth))


@partial(jit, static_argnums=2)
def everything(model, observations, parallel):
    drawn = draw_moments(lambda key: kalman.sample(key, model, observations, parallel=parallel))
    return *moments(model, observations, parallel), drawn


def check_against_dense_algebra(model, observations, results, close=assert_close):
    filtered, smoothed, drawn = results
    count, size = smoothed.means.shape
    log_likelihood, mean, cov = state_spaces.posterior(model, observations)
    close([filtered.log_likelihood, smoothed.log_likelihood], log_likelihood)
    close(smoothed.means.ravel(), mean)
    close(smoothed.covs, np.einsum("titj->tij", cov.reshape(count, size, count, size)))
    close(drawn[0], mean)
    close(drawn[1], cov)
    for time in (0, 1, 3, 4, count - 1):
        _, mean, cov = state_spaces.posterior(model, observations[: time + 1])
        close(filtered.means[time], mean[-size:])
        close(filtered.covs[time], cov[-size:, -size:])


@pytest.mark.parametrize("case", CASES)
def test_the_sequential_forms_agree_with_dense_algebra(case):
    given = state_spaces.padded(*problem(case))
    check_against_dense_algebra(*given, everything(*given, False))


@pytest.mark.parametrize("case", CASES)
def test_an_accelerators_default_agrees_with_dense_algebra_and_the_sequential_forms(
    case, accelerator
):
    given = state_spaces.padded(*problem(case))
    results = everything(*given, None)
    check_against_dense_algebra(*given, results)
    jax.tree.map(assert_close, results, everything(*given, False))


def test_the_log_depth_form_is_given_up_only_where_it_has_to_be():
    sound = jit(lambda *given: _parallel.filter(*given)[1])
    assert [c for c in CASES if not sound(*state_spaces.padded(*problem(c)))] == SEQUENTIAL_ONLY


def test_a_failed_attempt_spoils_neither_the_batch_nor_its_gradient():
    def function(x):
        return _forms.guarded(lambda x: (jnp.sqrt(x), x > 0), lambda x: 3 * x, x)

    both = jit(lambda x: (jax.vmap(function)(x), jax.vmap(jax.grad(function))(x)))
    assert_close(both(np.array([4.0, 1.0])), [[2, 1], [0.25, 0.5]])
    assert_close(both(np.array([4.0, -1.0])), [[12, -3], [3, 3]])


@pytest.mark.parametrize(
    "case", ["time-varying", "noise of rank one", "moving average seen exactly"]
)
def test_single_precision_stays_single_and_accurate(case):
    given = state_spaces.padded(*problem(case))
    results = everything(*jax.tree.map(np.float32, given), False)
    assert {each.dtype.name for each in jax.tree.leaves(results)} == {"float32"}
    # One rounding for each entry of the path.
    room = results[1].means.size * np.finfo(np.float32).eps
    close = partial(np.testing.assert_allclose, rtol=room, atol=room)
    check_against_dense_algebra(*given, results, close)


@pytest.mark.parametrize(
    ("case", "parallel"), [("time-varying", False), ("companion", False), ("companion", True)]
)
def test_the_filter_and_smoother_agree_with_statsmodels(case, parallel):
    model, observations = problem(case, 70)
    results = jit(partial(moments, parallel=parallel))(model, observations)
    check_against_statsmodels(model, observations, *results)


def check_against_statsmodels(model, observations, filtered, smoothed):
    size = len(model.initial_mean)
    peer = KalmanSmoother(observations.shape[1], size, tolerance=0)
    peer.bind(np.array(observations))
    peer.initialize_known(np.array(model.initial_mean), np.array(model.initial_cov))
    peer["selection"] = np.eye(size)
    for name, matrix in zip(
        ("transition", "state_cov", "design", "obs_cov"), model[2:], strict=True
    ):
        peer[name] = np.array(matrix if matrix.ndim == 2 else np.moveaxis(matrix, 0, -1))
    for name, side in (("state_intercept", "transition"), ("obs_intercept", "emission")):
        peer[name] = state_spaces.intercepts(model, side, len(observations)).T
    expected = peer.smooth()
    assert_close(filtered.log_likelihood, expected.llf_obs.sum())
    assert_close(filtered.means, expected.filtered_state.T)
    assert_close(filtered.covs, expected.filtered_state_cov.T)
    assert_close(smoothed.means, expected.smoothed_state.T)
    assert_close(smoothed.covs, expected.smoothed_state_cov.T)


@pytest.mark.parametrize(
    ("count", "parallel"), [(1, False), (1, True), (COUNT, False), (COUNT, None)]
)
def test_with_nothing_seen_the_posterior_is_the_prior(count, parallel, accelerator):
    model, observations = state_spaces.padded(*problem("constant", count))
    mean, cov, _, _ = state_spaces.joint(model, count)
    _, smoothed, drawn = everything(model, np.nan * observations, parallel)
    assert smoothed.log_likelihood == 0
    assert_close(smoothed.means.ravel(), mean)
    assert_close(drawn[0], mean)
    assert_close(drawn[1], cov)


@pytest.mark.parametrize("parallel", [False, None])
def test_a_draw_does_not_depend_on_the_units_of_each_state(parallel, accelerator):
    model, observations = state_spaces.padded(*problem("constant"))
    units = np.array([1e-9, 1.0, 1e9, 1.0, 1.0, 1.0])
    rescaled = kalman.Model(
        model.initial_mean * units,
        model.initial_cov * np.outer(units, units),
        model.transition * np.outer(units, 1 / units),
        model.transition_cov * np.outer(units, units),
        model.emission / units,
        model.emission_cov,
    )
    mean, cov = everything(rescaled, observations, parallel)[2]
    _, expected_mean, expected_cov = state_spaces.posterior(model, observations)
    units = np.tile(units, COUNT)
    assert_close(mean / units, expected_mean)
    assert_close(cov / np.outer(units, units), expected_cov)


def symmetric(model):
    covs = ("initial_cov", "transition_cov", "emission_cov")
    return model._replace(**{n: (getattr(model, n) + getattr(model, n).mT) / 2 for n in covs})


def singular_and_varying():
    """A known start and one state without noise, with more observations than states."""
    random = np.random.default_rng(0)
    model = kalman.Model(
        random.normal(size=2),
        np.zeros((2, 2)),
        0.5 * random.normal(size=(6, 2, 2)),
        random.uniform(1, 2, (6, 1, 1)) * np.diag([1.0, 0.0]),
        random.normal(size=(6, 3, 2)),
        state_spaces.covariance(random, 3, batch=(6,)),
    )
    return model, state_spaces.observe(random, model, 6)


def test_jit_vmap_and_grad_in_sequence():
    def function(model, observations):
        path = kalman.sample(jax.random.key(0), symmetric(model), observations)
        return moments(symmetric(model), observations, False), path

    check_transforms(function, *singular_and_varying())


def test_jit_vmap_and_grad_in_log_depth():
    def function(model, observations):
        return kalman.smooth(symmetric(model), observations, parallel=True)

    given = singular_and_varying()
    log_likelihood, means, _ = check_transforms(function, *given)
    expected = state_spaces.posterior(*given)
    assert_close(log_likelihood, expected[0])
    assert_close(means.ravel(), expected[1])


def driven(batch, count=COUNT):
    random = np.random.default_rng(0)
    model = state_spaces.with_inputs(random, state_spaces.general(random, batch), count, batch)
    return model, state_spaces.observe(random, model, count)


@pytest.mark.parametrize(("batch", "parallel"), [((), False), ((COUNT,), False), ((COUNT,), True)])
def test_offsets_and_inputs_agree_with_dense_algebra_and_statsmodels(batch, parallel):
    given = driven(batch)
    results = everything(*given, parallel)
    check_against_dense_algebra(*given, results)
    check_against_statsmodels(*given, *results[:2])


@pytest.mark.parametrize("parallel", [False, True])
def test_inputs_that_hold_an_unstable_state_in_place_cost_no_digits(parallel):
    """Their response alone grows as 10 to the power of time, past the digits of a float64."""
    random = np.random.default_rng(0)
    model, observations = driven((COUNT,))
    model = model._replace(transition=np.tile(np.diag([10.0, 1.0, 0.5]), (COUNT, 1, 1)))
    states, shocks = random.normal(size=(2, COUNT, 3))
    wanted = np.roll(states, -1, axis=0) - states @ model.transition[0].T - shocks
    change = wanted - state_spaces.intercepts(model, "transition", COUNT)
    model = model._replace(transition_offset=model.transition_offset + change)
    seen = np.einsum("tij,tj->ti", model.emission, states) + 0 * observations
    observations = seen + state_spaces.intercepts(model, "emission", COUNT)
    filtered, smoothed, drawn = everything(model, observations, parallel)
    check_against_statsmodels(model, observations, filtered, smoothed)
    assert_close(drawn[0], smoothed.means.ravel())


def test_offsets_and_inputs_in_single_precision():
    model, observations = driven(())
    found = jit(kalman.smooth)(*jax.tree.map(np.float32, (model, observations)))
    assert found.means.dtype == np.float32
    log_likelihood, mean, _ = state_spaces.posterior(model, observations)
    room = mean.size * np.finfo(np.float32).eps  # One rounding for each entry of the path.
    np.testing.assert_allclose(found.means.ravel(), mean, atol=room * np.abs(mean).max())
    np.testing.assert_allclose(found.log_likelihood, log_likelihood, rtol=room)


def test_an_unknown_input_is_not_taken_for_a_gap():
    model, observations = driven(())
    model = model._replace(transition_control=None, transition_offset=None, emission_offset=None)
    run = jit(kalman.filter)
    expected = state_spaces.posterior(model, observations)[0]
    assert_close(run(model, observations).log_likelihood, expected)
    model.inputs[0] = np.nan
    assert np.isnan(run(model, observations).log_likelihood)


def test_a_model_is_a_tuple_of_six_that_keeps_its_keywords():
    model, _ = driven(())
    assert len(model) == len(model._fields) == 6
    assert kalman.Model(*model).inputs is kalman.Model._make(model).inputs is None
    assert len(jax.tree.leaves(kalman.Model(*model))) == 6
    for copy in (
        model._replace(emission=model.emission),
        kalman.Model(**model._asdict()),
        pickle.loads(pickle.dumps(model)),
    ):
        jax.tree.map(np.testing.assert_array_equal, copy, model)
    assert "emission_offset=" in repr(model)
    with pytest.raises(AttributeError, match="_replace"):
        model.inputs = None
    with pytest.raises(ValueError, match="offset"):
        model._replace(offset=1.0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": None}, "only a control matrix"),
        ({"transition_control": None, "emission_control": None}, "only inputs"),
        ({"inputs": np.ones(COUNT)}, "inputs has shape"),
        ({"inputs": np.ones((COUNT - 1, 4))}, "inputs has shape"),
        ({"emission_control": np.ones((2, 1))}, "emission_control has shape"),
        ({"transition_offset": 1.0}, "transition_offset has shape"),
        ({"emission_offset": np.ones(COUNT)}, "emission_offset has shape"),
    ],
)
def test_offsets_and_inputs_that_do_not_fit_are_named(changes, message):
    model, observations = driven(())
    with pytest.raises(ValueError, match=message):
        kalman.filter(model._replace(**changes), jax.device_put(observations))


def test_whole_numbers_and_numpy_matrices_are_accepted():
    one = np.eye(1, dtype=int)
    model = kalman.Model(np.zeros(1, int), one, one, one, one, one)
    assert_close(jit(lambda y: kalman.filter(model, y))(np.array([[2.0]])).means, [[1.0]])


@pytest.mark.parametrize(
    ("name", "shape"),
    [("transition", (COUNT - 1, 3, 3)), ("emission_cov", (1, 1)), ("transition_cov", (3,))],
)
def test_a_wrong_shape_is_named(name, shape):
    model, observations = problem("constant")
    with pytest.raises(ValueError, match=f"{name} has shape"):
        kalman.filter(model._replace(**{name: np.ones(shape)}), jax.device_put(observations))
