"""Geweke's joint test of both samplers, on small models.

Parameters drawn from the prior, with data drawn from them, are a draw from the posterior. Sweeps
must leave that law alone, so every statistic must change by zero on average. The cases are
independent, which makes the Monte Carlo error exact. The data are made here, by plain loops.
"""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.stattools import levinson_durbin_pacf

from jaxdecon.array._infer import _sampler
from jaxdecon.array._model import _priors
from jaxdecon.array._model import _state as model
from jaxdecon.array._paper import _preset as _paper
from jaxdecon.array._paper import _sampler as _paper_sampler

pytestmark = pytest.mark.usefixtures("x64")

LEVEL = 1e-3
"""A right sampler fails a test this often."""
SWEEPS = 4
BATCH = 250
SENSORS, TIME, SOURCES, ORDER = 3, 24, 2, 2


def worst_change(before, after):
    """The largest z-score among the statistics and their squares, and the limit for it."""
    scores = {}
    for name in before:
        old, new = (np.reshape(each[name], (len(each[name]), -1)) for each in (before, after))
        assert (old != new).any(), f"{name} never moves"
        for power in (1, 2):
            change = ((new - old.mean()) ** power - (old - old.mean()) ** power).mean(axis=1)
            scores[name, power] = abs(change.mean()) / (stats.sem(change) + 1e-300)
    name = max(scores, key=scores.get)
    return name, scores[name], stats.norm.isf(LEVEL / 2 / len(scores))


def sweeps_of(step, with_data):
    @jax.jit
    def run(seed, problem, states, recordings):
        def one(case):
            key, state, observed = case
            given = with_data(problem, observed)

            def sweep(state, key):
                state, info = step(key, state, given)
                return state, info.small

            return jax.lax.scan(sweep, state, jax.random.split(key, SWEEPS))[0]

        keys = jax.random.split(jax.random.key(seed + 1), len(recordings))
        return jax.lax.map(one, (keys, states, recordings))

    def in_batches(problem, *cases):
        parts = []
        for start in range(0, len(cases[1]), BATCH):
            batch = jax.tree.map(lambda each, start=start: each[start : start + BATCH], cases)
            parts.append(jax.device_get(run(start, problem, *batch)))
        return jax.tree.map(lambda *each: np.concatenate(each), *parts)

    return in_batches


run_default = sweeps_of(_sampler.step, lambda problem, y: replace(problem, observed=y))
run_paper = sweeps_of(_paper_sampler.step, lambda problem, y: problem._replace(observed=y))


def convolved(filters, signal):
    return np.array([np.convolve(signal, each, "valid") for each in filters])


def default_problem():
    usable = np.ones((SENSORS, TIME - 1))
    usable[1, 8:12] = 0
    priors = _priors.Priors(
        slowness=dist.Normal(0.0, 0.2),
        echo_rate=dist.Beta(3.0, 3.0),
        reflection=dist.Uniform(-0.5, 0.9),
        innovation_sd=dist.LogNormal(0.0, 0.4),
        decay=dist.Normal(0.0, 0.7),
        noise_sd=dist.LogNormal(0.3, 0.4),
    )
    return model.Problem(
        observed=np.zeros((SENSORS, TIME)),
        usable=usable,
        stretch=np.array([np.arange(TIME - 1) < 12, np.arange(TIME - 1) >= 12], float),
        offsets=np.array([[0.0, 0.0], [4.0, 1.0], [-1.0, 5.0]]),
        rate=np.float64(10.0),
        zero_lag=np.float64(7.0),
        floor=np.float64(0.0),
        colour_sd=np.float64(0.3),
        typical_scatter=np.float64(0.05),
        ar_mask=np.ones(ORDER),
        priors=_priors.complete(priors, scatter_s=0.04, slowness=0.1),
        taps=model.tap_count(-3, 18),
        slots=3,
    )


def default_recording(problem, source, noise, filters, random):
    clean, length = 0.0, TIME + problem.taps - 1
    for k in range(SOURCES):
        ar = levinson_durbin_pacf(np.r_[1, source.reflection[k]])[0]
        root = np.linalg.cholesky(linalg.toeplitz(arma_acovf(np.r_[1, -ar], [1], length)))
        envelope = np.exp(-source.decay[k] * (np.arange(length) / TIME - 0.5))
        signal = source.innovation_sd[k] * envelope * (root @ random.normal(size=length))
        clean = clean + convolved(filters[k], signal)
    # The likelihood is conditional on samples that end no usable row. They stay at zero.
    observed = np.zeros((SENSORS, TIME))
    sd = np.outer(noise.levels, noise.bursts @ problem.stretch) ** -0.5
    for sensor, row in zip(*np.nonzero(problem.usable), strict=True):
        carried = noise.colour[0] * (observed[sensor, row] - clean[sensor, row])
        observed[sensor, row + 1] = random.normal(clean[sensor, row + 1] + carried, sd[sensor, row])
    return observed


@pytest.fixture(scope="module")
def default_cases():
    problem, random = default_problem(), np.random.default_rng(0)

    def drawn(key, prior, kind):
        sites = handlers.trace(handlers.seed(prior, key)).get_trace(problem)
        return kind(**{name: site["value"] for name, site in sites.items()})

    def case(key):
        keys = jax.random.split(key, SOURCES + 1)
        source = jax.vmap(lambda key: drawn(key, model.source_model, model.Source))(keys[1:])
        noise = drawn(keys[0], model.noise_model, model.NoiseParameters)
        return (
            source,
            noise,
            model.filters(problem, source),
            model.fits(problem, source.delay).all(),
        )

    with jax.enable_x64(True):
        *cases, inside = jax.device_get(
            jax.jit(jax.vmap(case))(jax.random.split(jax.random.key(0), 2000))
        )
    cases = jax.tree.map(lambda each: each[inside][: 5 * BATCH], cases)
    count = 5 * BATCH
    recordings = [
        default_recording(problem, *jax.tree.map(lambda each, i=i: each[i], cases), random)
        for i in range(count)
    ]
    root = np.tile(0.4 * np.eye(ORDER + 2), (count, SOURCES, 1, 1))
    proposal = _sampler.Proposal(np.full((count, SOURCES, ORDER + 2), 0.1), root)
    return problem, _sampler.State(cases[0], cases[1], proposal), np.array(recordings)


def default_statistics(problem, state):
    source, noise = state.source, state.noise
    plane = source.origin[..., None] + source.slowness @ problem.offsets.T
    after = source.echo_lag - source.delay[..., None]
    positive = ("innovation_sd", "delay_scatter", "gain_sd", "echo_sd")
    plain = ("reflection", "decay", "slowness", "origin", "echo_rate", "echo_mean", "delay", "gain")
    return {
        **{name: getattr(source, name) for name in plain},
        **{name: np.log(getattr(source, name)) for name in positive},
        **{name: np.log(getattr(noise, name)) for name in ("noise_sd", "levels", "bursts")},
        "colour": noise.colour,
        "scatter": np.tanh((source.delay - plane) / source.delay_scatter[..., None] / problem.rate),
        "echoes": source.echo_on.sum(axis=-1),
        "close echoes": (source.echo_on * (after < 6)).sum(axis=-1),
        "echo lags": source.echo_on * after,
        "echo sizes": source.echo_on * source.echo,
    }


def default_change(cases, **wrong):
    problem, states, recordings = cases
    after = run_default(replace(problem, **wrong), states, recordings)
    return worst_change(default_statistics(problem, states), default_statistics(problem, after))


def test_default_sampler_keeps_the_joint_law(default_cases):
    name, score, limit = default_change(default_cases)
    assert score < limit, name


def test_default_check_sees_a_wrong_conditional(default_cases):
    problem, *cases = default_cases
    few = problem, *jax.tree.map(lambda each: each[:BATCH], cases)
    name, score, limit = default_change(few, colour_sd=np.float64(0.6))
    assert name[0] == "colour"
    assert score > limit


@pytest.fixture(scope="module")
def paper_cases():
    random, count = np.random.default_rng(0), 3000
    seen = np.ones((SENSORS, TIME))
    seen[2, 5:9] = 0
    problem = _paper_sampler.Problem(
        observed=np.zeros((SENSORS, TIME)),
        seen=seen,
        lags=np.arange(-2.0, 4.0),
        noise_sd=np.float64(12.0),
        decay=np.float64(0.03),
        ar_mean=np.array([0.6, -0.2, 0.0]),
        ar_sd=np.float64(0.15),
        ar_mask=np.array([1.0, 1.0, 0.0]),
    )
    states = _paper.from_prior(problem, count, random)
    clock = np.arange(-2, TIME + 3)
    x = random.normal(size=(count, len(clock))) / np.sqrt(states.precision)[:, None]
    x[:, :2] = random.normal(0, 5, (count, 2))
    for t in range(2, len(clock)):
        x[:, t] += states.ar[:, 0] * x[:, t - 1] + states.ar[:, 1] * x[:, t - 2]
    signals = x * np.exp(-problem.decay * clock)
    clean = np.array([convolved(*each) for each in zip(states.amplitudes, signals, strict=True)])
    return problem, states, seen * random.normal(clean, problem.noise_sd)


def paper_change(cases, **wrong):
    problem, states, recordings = cases

    def statistics(state):
        present = state.amplitudes != 0
        return state._asdict() | {
            "present": present,
            "lags": present * problem.lags,
            "reference": state.amplitudes[:, 0],
            "count and eta": present.mean(axis=(1, 2)) + state.zero_probability,
        }

    after = run_paper(problem._replace(**wrong), states, recordings)
    assert (after.amplitudes[:, 0, :3] == [0, 0, 1]).all()
    return worst_change(statistics(states), statistics(after))


def test_paper_sampler_keeps_the_joint_law(paper_cases):
    name, score, limit = paper_change(paper_cases)
    assert score < limit, name


def test_paper_check_sees_a_wrong_conditional(paper_cases):
    name, score, limit = paper_change(paper_cases, ar_sd=np.float64(0.25))
    assert name[0] == "ar"
    assert score > limit
