import itertools
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from scipy import linalg, special, stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from jaxdecon_kernels import mixture_kalman as mk
from jaxdecon_kernels.mixture_kalman import _resampling, _switching
from tests.kernels.oracles import jit

pytestmark = pytest.mark.usefixtures("x64")
TIMES, STATE, WIDTH = 5, 3, 2
ROOMY = jit(partial(mk.filter, particles=250))
DRAW = jit(mk.histories, static_argnames=("count", "lag"))


def problem(regimes, times=TIMES, state=STATE):
    """A model whose four matrices all vary with time and regime, and data with gaps."""
    random = np.random.default_rng(0)

    def cov(*shape):
        root = random.normal(size=(*shape, shape[-1] + 2))
        return root @ root.swapaxes(-1, -2) / shape[-1]

    arrays = (
        random.dirichlet(np.full(regimes, 3.0)),
        random.dirichlet(np.full(regimes, 3.0), regimes),
        random.normal(size=state),
        cov(state),
        random.normal(size=(times, regimes, state, state)) / np.sqrt(2 * state),
        cov(times, regimes, state),
        random.normal(size=(times, regimes, WIDTH, state)),
        cov(times, regimes, WIDTH),
    )
    data = 2 * random.normal(size=(times, WIDTH))
    data[1, 0] = data[3] = np.nan
    return jax.device_put((mk.Model(*arrays), data))


@cache
def enumerated(regimes, count):
    model, data = problem(regimes)
    return enumerate_histories(model, np.asarray(data)[:count])


def enumerate_histories(model, data):
    """Every history with its log joint density and the state's moments, by dense algebra."""
    first, switching, mean, cov, move, shock, emission, noise = map(np.asarray, model)
    data = np.asarray(data)
    count, seen = len(data), np.isfinite(data).ravel()
    values, rows = np.asarray(data).ravel()[seen], []
    for history in itertools.product(range(len(first)), repeat=count):
        at = (np.arange(count), np.array(history))
        links = np.eye(count * STATE)
        links[STATE:, :-STATE] -= linalg.block_diag(np.zeros((0, 0)), *move[at][1:])
        spread = np.linalg.inv(links)
        centre = spread[:, :STATE] @ mean
        joint = spread @ linalg.block_diag(cov, *shock[at][1:]) @ spread.T
        look = linalg.block_diag(*emission[at])[seen]
        total = look @ joint @ look.T + linalg.block_diag(*noise[at])[np.ix_(seen, seen)]
        gain = np.linalg.solve(total, look @ joint).T
        prior = np.log(first[history[0]] * switching[at[1][:-1], at[1][1:]].prod())
        density = stats.multivariate_normal(look @ centre, total).logpdf(values)
        posterior = (joint - gain @ look @ joint).reshape(count, STATE, count, STATE)
        means = (centre + gain @ (values - look @ centre)).reshape(count, STATE)
        rows.append((history, prior + density, means, np.einsum("titj->tij", posterior), density))
    return [np.array(column) for column in zip(*rows, strict=True)]


def test_one_regime_is_the_kalman_filter():
    model, data = problem(1, times=30, state=110)
    oracle = KalmanSmoother(WIDTH, 110)
    oracle.bind(np.array(data))
    oracle.initialize_known(np.array(model.initial_mean), np.array(model.initial_cov))
    oracle["selection"] = np.eye(110)
    names = ("transition", "state_cov", "design", "obs_cov")
    for name, value, shift in zip(names, model[4:], (-1, -1, 0, 0), strict=True):
        oracle[name] = np.roll(np.array(value[:, 0]), shift, axis=0).transpose(1, 2, 0).copy()
    expected = oracle.smooth()
    moments = jit(mk.moments)
    for method in ("optimal", "paper"):
        state, step = (
            jit(lambda model: mk.init(model, 3))(model),
            jit(partial(mk.step, method=method)),
        )
        for time, observed in enumerate(data):
            state, _ = step(jax.random.key(time), model, state, observed)
            mean, cov = moments(state)
            np.testing.assert_allclose(mean, expected.filtered_state[:, time], 0, 1e-8)
            np.testing.assert_allclose(cov, expected.filtered_state_cov[..., time], 0, 1e-8)
        assert state.log_likelihood == pytest.approx(expected.llf_obs.sum(), abs=1e-8)
    means, _ = jit(mk.smooth)(model, data, np.zeros((2, 30), int))
    np.testing.assert_allclose(means, expected.smoothed_state.T, 0, 1e-8)


def test_with_room_for_every_history_the_filter_is_exact():
    model, data = problem(3)
    filtered = ROOMY(jax.random.key(0), model, data)
    for count in range(1, TIMES + 1):
        paths, log_joint, *_ = enumerated(3, count)
        weights = special.softmax(log_joint)
        expected = np.bincount(paths[:, -1], weights)
        np.testing.assert_allclose(filtered.probabilities[count - 1], expected, atol=1e-10)
    assert filtered.log_likelihood == pytest.approx(special.logsumexp(log_joint), abs=1e-10)
    # Systematic draws give each whole history its share, to within one.
    drawn = np.asarray(DRAW(jax.random.key(1), filtered, 20_000))
    counts = np.bincount(np.ravel_multi_index(drawn.T, (3,) * TIMES), minlength=len(paths))
    assert np.abs(counts - 20_000 * weights).max() <= 1


def test_fixed_lag_histories_have_seen_only_so_far_ahead():
    model, data = problem(3)
    filtered = ROOMY(jax.random.key(0), model, data)
    drawn = np.asarray(DRAW(jax.random.key(1), filtered, 100_000, lag=2))
    for time in range(TIMES):
        paths, log_joint, *_ = enumerated(3, min(time + 3, TIMES))
        expected = np.bincount(paths[:, time], special.softmax(log_joint))
        np.testing.assert_allclose(np.bincount(drawn[:, time]) / 1e5, expected, atol=243 / 1e5)


@pytest.mark.parametrize(
    "options", [{}, {"branches": 2, "balance": 0.7}, {"method": "paper"}], ids=str
)
def test_few_particles_are_unbiased_for_the_likelihood_and_for_histories(options):
    model, data = problem(3)
    paths, log_joint, *_ = enumerated(3, TIMES)

    def run(key):
        filtered = mk.filter(key, model, data, particles=4, **options)
        return filtered.log_likelihood, mk.histories(jax.random.fold_in(key, 99), filtered, 1)[0]

    estimates, drawn = jit(jax.vmap(run))(jax.random.split(jax.random.key(0), 4000))
    ratio = np.exp(np.asarray(estimates) - special.logsumexp(log_joint))
    assert ratio.std() > 0.01
    assert abs(ratio.mean() - 1) < 4 * stats.sem(ratio)
    found = ratio[:, None, None] * np.eye(3)[np.asarray(drawn)]
    expected = np.tensordot(special.softmax(log_joint), np.eye(3)[paths], 1)
    assert (np.abs(found.mean(axis=0) - expected) < 4 * stats.sem(found)).all()


READINGS = np.array([0.4, -1.5, 2.0])


def switching_autoregression(logs):
    """A model whose four parameters enter its probabilities and densities. One switch is barred."""
    first, switching, memory, scale = jnp.exp(logs)
    first = jnp.array([first, 1, 2])
    switching = jnp.array([[3, switching, 1], [1, 2, 0], [1, 1, 2]])

    def update(belief, time, regime, reading):
        mean = memory * belief / 2 + regime - 1
        return mean, jax.scipy.stats.norm.logpdf(reading, mean, scale)

    switching /= switching.sum(axis=1, keepdims=True)
    return mk.Custom(first / first.sum(), switching, jnp.zeros(()), update)


@cache
def enumerated_score():
    """The possible histories, their log joint densities, and those densities' slopes."""
    every = itertools.product(range(3), repeat=3)
    paths = np.array([path for path in every if (1, 2) not in itertools.pairwise(path)])

    @jit
    @partial(jax.vmap, in_axes=(None, 0))
    def at(logs, path):
        model = switching_autoregression(logs)
        prior = model.initial_regime[path[0]] * model.switching[path[:-1], path[1:]].prod()
        return jnp.log(prior) + mk.log_densities(model, jnp.array(READINGS), path).sum()

    step = 1e-5  # A central difference's errors are about step² and eps / step.
    slopes = [(at(way, paths) - at(-way, paths)) / (2 * step) for way in step * np.eye(4)]
    return paths, at(np.zeros(4), paths), np.transpose(slopes)


def filter_gradients(runs, **options):
    def run(logs, key):
        filtered = mk.filter(key, switching_autoregression(logs), jnp.array(READINGS), **options)
        return filtered.log_likelihood, filtered

    keys = jax.random.split(jax.random.key(0), runs)
    return jit(jax.vmap(jax.grad(run, has_aux=True), (None, 0)))(np.zeros(4), keys)


def test_with_room_for_every_history_the_gradient_is_exact():
    _, log_joint, slopes = enumerated_score()
    gradients, _ = filter_gradients(1, particles=27)
    np.testing.assert_allclose(gradients[0], special.softmax(log_joint) @ slopes, atol=1e-7)


@pytest.mark.parametrize("options", [{"branches": 2, "balance": 0.7}, {"method": "paper"}], ids=str)
def test_few_particles_are_unbiased_for_the_likelihoods_gradient(options):
    paths, log_joint, slopes = enumerated_score()
    gradients, filtered = filter_gradients(4000, particles=4, **options)
    found = np.exp(filtered.log_likelihood - special.logsumexp(log_joint))[:, None] * gradients
    error = found.mean(axis=0) - special.softmax(log_joint) @ slopes
    assert (np.abs(error) < 4 * stats.sem(found)).all()

    # For each key it is the weighted mean of the slopes of that run's own histories.
    index, lineage = np.tile(np.arange(4), (4000, 1)), []
    for time in (2, 1, 0):
        lineage.insert(0, np.take_along_axis(filtered.regimes[:, time], index, 1))
        index = np.take_along_axis(filtered.ancestors[:, time], index, 1)
    table = np.zeros((3, 3, 3, 4))
    table[tuple(paths.T)] = slopes
    expected = np.einsum("rp,rpk->rk", filtered.weights[:, -1], table[tuple(lineage)])
    np.testing.assert_allclose(gradients, expected, atol=1e-7)


def test_smoothing_and_the_papers_likelihood_mix_the_histories():
    model, data = problem(2)
    paths, _, means, covs, densities = (each[::5] for each in enumerated(2, TIMES))
    mean, cov = jit(mk.smooth)(model, data, paths)
    offsets = means - means.mean(axis=0)
    between = np.einsum("hti,htj->tij", offsets, offsets) / len(paths)
    np.testing.assert_allclose(mean, means.mean(axis=0), atol=1e-10)
    np.testing.assert_allclose(cov, covs.mean(axis=0) + between, atol=1e-10)

    so_far = [np.zeros(len(paths))]
    for count in range(1, TIMES + 1):
        index = np.ravel_multi_index(paths[:, :count].T, (2,) * count)
        so_far.append(enumerated(2, count)[4][index])
    expected = np.log(np.exp(np.diff(so_far, axis=0)).mean(axis=1)).sum()
    found = jit(mk.paper_log_likelihood)(model, data, paths)
    assert found == pytest.approx(expected, abs=1e-10)
    np.testing.assert_allclose(so_far[-1], densities)


def test_stepping_functions_and_a_batch_of_settings_agree_with_the_filter():
    model, data = problem(3)
    key = jax.random.key(3)

    def scaled(factor):
        noise = Partial(lambda cov, time, regime: cov[time, regime], factor * model.emission_cov)
        return mk.filter(key, model._replace(emission_cov=noise), data, particles=6)

    batch = jit(jax.vmap(scaled))(np.array([1.0, 2.0]))
    state, step = jit(lambda model: mk.init(model, 6))(model), jit(mk.step)
    for time, observed in enumerate(data):
        state, info = step(jax.random.fold_in(key, time), model, state, observed)
        np.testing.assert_allclose(info.probabilities, batch.probabilities[0, time])
    assert state.log_likelihood == pytest.approx(batch.log_likelihood[0])
    assert state.log_likelihood != pytest.approx(batch.log_likelihood[1])


def test_a_hundred_regimes_in_single_precision_match_a_hidden_markov_chain():
    random = np.random.default_rng(0)
    sd, data = np.geomspace(0.1, 10, 100), random.normal(size=(2, 1))
    switching = random.dirichlet(np.ones(100), 100)
    first, second = stats.norm.pdf(data, scale=sd)
    arrays = (switching[0], switching, [0], [[1]], [[1]], [[0]], [[0]], sd[:, None, None] ** 2)
    model = mk.Model(*(np.float32(each) for each in arrays))
    run = jit(partial(mk.filter, particles=100))
    found = run(jax.random.key(0), model, np.float32(data)).log_likelihood
    assert found.dtype == jnp.float32
    assert found == pytest.approx(np.log((switching[0] * first) @ switching @ second), abs=1e-4)


def test_optimal_resampling_copies_nothing_and_keeps_each_expected_weight():
    weights = jnp.array([0.5, 0.0, 0.02, 0.25, 0.1, 0.05, 0.08, 0.0])
    keys = jax.random.split(jax.random.key(0), 4000)
    chosen, kept = jit(jax.vmap(lambda key: _resampling.optimal(key, weights, 4)))(keys)
    assert (np.diff(chosen, axis=1) > 0).all()
    found = np.einsum("rc,rcm->rm", kept, np.eye(8)[np.asarray(chosen)])
    assert (found[:, [0, 3]] == [0.5, 0.25]).all()
    assert (np.abs(found.mean(axis=0) - np.asarray(weights)) <= 4 * stats.sem(found) + 1e-12).all()


@pytest.mark.parametrize(
    ("name", "place", "message"),
    [
        ("emission_cov", (2, 1, 0, 0), "emission_cov of regime 1 at time 2 .* positive definite"),
        ("transition_cov", (4, 0, 1, 1), "transition_cov of regime 0 at time 4 .* semi-definite"),
        ("initial_cov", (0, 0), "initial_cov is not"),
        ("switching", (1, 0), "row 1 of switching"),
    ],
)
def test_check_names_what_is_wrong(name, place, message):
    model, data = problem(2)
    mk.check(model, data)
    spoiled = np.array(getattr(model, name))
    spoiled[place] = -1.0
    with pytest.raises(ValueError, match=message):
        mk.check(model._replace(**{name: jax.device_put(spoiled)}), data)


def test_a_wrong_shape_is_refused_and_not_broadcast():
    model, data = problem(3)
    key = jax.random.key(0)
    with pytest.raises(ValueError, match="transition has 5 times, for 4"):
        mk.filter(key, model, data[:4])
    with pytest.raises(ValueError, match=r"emission has shape \(2, 2, 3\)"):
        jit(mk.filter)(key, model._replace(emission=np.array(model.emission)[0, :2]), data)
    with pytest.raises(ValueError, match="method must be"):
        jit(partial(mk.filter, method="best"))(key, model, data)


def test_rejuvenated_histories_keep_the_posterior_and_gain_variety():
    model, data = problem(3)
    paths, log_joint, *_ = enumerated(3, TIMES)
    filtered = ROOMY(jax.random.key(0), model, data)
    drawn, move = DRAW(jax.random.key(1), filtered, 4000), jit(partial(mk.rejuvenate, moves=3))
    moved = np.asarray(move(jax.random.key(2), model, data, filtered, drawn))

    def pairs(histories):
        return np.eye(9)[3 * histories[:, :-1] + histories[:, 1:]]

    expected = np.tensordot(special.softmax(log_joint), pairs(paths), 1)
    assert (np.abs(pairs(moved).mean(axis=0) - expected) < 4.5 * np.sqrt(expected / 4000)).all()
    assert (moved != drawn).any(axis=1).mean() > 0.5


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("state", [3, 8, 14])
def test_each_batched_form_is_the_plain_step(state, sparse):
    model, data = problem(3, state=state)
    if sparse:
        kinematic = np.eye(state) + 0.5 * np.eye(state, k=2)
        model = model._replace(transition=jnp.array(kinematic), emission=model.emission[0, 0])

    def both(model):
        run = partial(mk.filter, jax.random.key(0), observations=data, particles=7, method="paper")
        return [run(model=each).weights for each in (model, _switching.as_custom(model))]

    np.testing.assert_allclose(*jit(both)(model), rtol=1e-9)
