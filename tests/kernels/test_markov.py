"""Each kernel against a sum over every path of a short chain."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from jaxdecon_kernels import markov
from tests.kernels.oracles import jit

pytestmark = pytest.mark.usefixtures("x64")
STEPS, STATES = 5, 3


@jit
def everything(*chain):
    return (
        markov.forward(*chain),
        markov.backward(*chain[1:]),
        markov.smooth(*chain),
        markov.viterbi(*chain),
    )


def chain(kind):
    random = np.random.default_rng(0)
    initial = random.dirichlet(np.ones(STATES))
    transition = random.dirichlet(np.ones(STATES), (STEPS, STATES))
    log_emission = random.normal(size=(STEPS, STATES))
    if kind != "varying":
        transition = transition[0]
    if kind in ("sparse", "underflowing"):
        initial, transition = np.array([1.0, 0, 0]), np.triu(transition) - np.triu(transition, 2)
    if kind == "underflowing":  # Only a state that cannot yet be reached explains the second datum.
        log_emission[1, :2] -= 3000
    return initial, transition, log_emission


def enumerate_paths(initial, transition, log_emission):
    steps, states = log_emission.shape
    paths = np.array(list(itertools.product(range(states), repeat=steps)))
    moves = np.broadcast_to(transition, (STEPS, states, states))[
        np.arange(steps - 1), paths[:, :-1], paths[:, 1:]
    ]
    with np.errstate(divide="ignore"):
        prior = np.log(initial[paths[:, 0]]) + np.log(moves).sum(axis=1)
    return paths, prior + log_emission[np.arange(steps), paths].sum(axis=1)


def marginals(paths, weights):
    return np.einsum("p,pts->ts", np.exp(weights - logsumexp(weights)), np.eye(STATES)[paths])


@pytest.mark.parametrize("kind", ["constant", "varying", "sparse", "underflowing"])
def test_the_recursions_match_enumeration(kind):
    initial, transition, log_emission = chain(kind)
    paths, weights = enumerate_paths(initial, transition, log_emission)
    filtered, messages, smoothed, best = everything(*chain(kind))
    np.testing.assert_allclose(filtered.log_likelihood, logsumexp(weights), rtol=1e-12)
    np.testing.assert_allclose(smoothed.probabilities, marginals(paths, weights), atol=1e-11)
    np.testing.assert_array_equal(best.states, paths[weights.argmax()])
    np.testing.assert_allclose(best.log_joint, weights.max(), rtol=1e-12)
    for time in range(STEPS):
        so_far = enumerate_paths(initial, transition, log_emission[: time + 1])
        np.testing.assert_allclose(filtered.probabilities[time], marginals(*so_far)[-1], atol=1e-11)
        joined = logsumexp(so_far[1] + np.asarray(messages)[time, so_far[0][:, -1]])
        np.testing.assert_allclose(joined, logsumexp(weights), rtol=1e-12)


def test_whole_paths_are_drawn_with_their_probabilities():
    arrays = tuple(map(jax.device_put, chain("varying")))
    keys = jax.random.split(jax.random.key(0), 40_000)
    draws = jit(jax.vmap(lambda key: markov.sample(key, *arrays)))(keys)
    found = np.bincount(
        np.asarray(draws) @ STATES ** np.arange(STEPS)[::-1], minlength=STATES**STEPS
    )
    weights = enumerate_paths(*chain("varying"))[1]
    expected = len(keys) * np.exp(weights - logsumexp(weights))
    rare = expected < 5
    cells = [np.r_[each[~rare], each[rare].sum()] for each in (found, expected)]
    assert stats.chisquare(*cells).pvalue > 1e-3


def test_the_gradient_is_the_smoothed_probabilities_on_both_branches_under_vmap():
    chains = [chain("sparse"), chain("underflowing")]
    score = jax.grad(lambda *each: markov.forward(*each).log_likelihood, argnums=2)
    found = jit(jax.vmap(score))(*map(np.stack, zip(*chains, strict=True)))
    np.testing.assert_allclose(found, [marginals(*enumerate_paths(*c)) for c in chains], atol=1e-10)


def test_a_long_chain_of_many_states_in_single_precision():
    """With equal rows the states are independent, and the likelihood is a product of mixtures."""
    random = np.random.default_rng(1)
    row, log_emission = random.dirichlet(np.ones(20)), random.normal(-50, 3, (20_000, 20))
    arrays = (np.float32(each) for each in (row, np.tile(row, (20, 1)), log_emission))
    found = jit(markov.forward)(*arrays)
    assert found.probabilities.dtype == np.float32
    expected = logsumexp(log_emission + np.log(row), axis=1).sum()
    np.testing.assert_allclose(found.log_likelihood, expected, rtol=1e-5)


def test_impossible_data_have_no_likelihood():
    initial, transition, log_emission = chain("sparse")
    log_emission[1, :2] = -np.inf
    filtered, _, _, best = everything(initial, transition, log_emission)
    assert filtered.log_likelihood == best.log_joint == -np.inf


def test_a_transition_of_the_wrong_length_is_named():
    initial, transition, log_emission = map(jax.device_put, chain("varying"))
    with pytest.raises(ValueError, match="transition has shape"):
        markov.forward(initial, transition[1:], log_emission)


def test_a_trellis_matches_the_dense_chain_on_depth_and_place():
    random, (size, block, depths, places) = np.random.default_rng(0), (7, 4, 2, 3)
    shape = (2 * block, depths, 2, places)
    source = (random.integers(places, size=shape)[:, :, :1] + np.arange(2)[:, None]) % places
    weight, restart = random.random(shape), 0.1 * random.random((2 * block, depths, places))
    arrays = markov.Edges(np.int32(source), np.ones(shape, np.int32), weight, restart)
    clutter, ending = 0.3, np.array([1.0, 0.4])

    @jit
    def sparse(arrays, ending, keys):
        def edges(first):
            return jax.tree.map(lambda a: jax.lax.dynamic_slice_in_dim(a, first, block), arrays)

        trellis = markov.Trellis(
            edges, block, places, *map(jax.numpy.array, (size, clutter)), ending
        )
        drawn = jax.vmap(lambda key: markov.trellis_sample(key, trellis, 2 * block))(keys)
        return markov.trellis_forward(trellis), drawn, markov.trellis_viterbi(trellis, 2 * block)

    def dense(pool):
        moves = np.zeros((size + 1, depths, places, depths * places))
        moves[..., :places] = restart[:, :, None]
        time, depth, _, place = np.indices(shape)
        pool.at(moves, (time, depth, source, place), weight)
        moves[:, 0, :, places:] = clutter * np.eye(places)
        emission = np.zeros((size + 1, depths * places))
        emission[-1] = np.log(np.repeat(ending, places))
        return everything(np.eye(depths * places)[0], moves.reshape(size + 1, 6, 6), emission)

    keys = jax.random.split(jax.random.key(0), 4000)
    total, (paths, totals), (best, height) = jax.device_get(sparse(arrays, ending, keys))
    smoothed, heaviest = dense(np.add)[2], dense(np.maximum)[3]
    np.testing.assert_allclose([total, *totals], smoothed.log_likelihood, rtol=1e-12)
    np.testing.assert_allclose(height, heaviest.log_joint, rtol=1e-12)
    states = best.place + places * (best.count == 0)
    np.testing.assert_array_equal(states[:size], heaviest.states[1:])
    found = np.eye(6)[(paths.place + places * (paths.count == 0))[:, :size]].mean(axis=0)
    np.testing.assert_allclose(found, smoothed.probabilities[1:], atol=4 * 0.5 / 4000**0.5)
