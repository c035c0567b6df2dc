"""Geweke's joint test of both samplers, on small models.

Parameters drawn from the prior, with data drawn from them, are a draw from the posterior. Sweeps
must leave that law alone, so every statistic must change by zero on average. The cases are
independent, which makes the Monte Carlo error exact. The data are made here, by plain loops.
"""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from jaxdecon.array._infer._chains import _sampler, _tangent
from jaxdecon.array._model import _priors
from jaxdecon.array._model import _spectral as model
from jaxdecon.array._paper import _preset as _paper
from jaxdecon.array._paper import _sampler as _paper_sampler

pytestmark = pytest.mark.usefixtures("x64")

LEVEL = 1e-3
"""A right sampler fails a test this often."""
SWEEPS = 4
BATCH = 250
SENSORS, TIME = 3, 24
PLACES = np.array([[0.0, 0.0], [4.0, 1.0], [-1.0, 5.0], [2.0, -3.0], [-3.0, -1.0]])
ANGULAR = np.linspace(0.15, 1.1, 10)
NEAR, TERMS = 16, 3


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


def with_spectra(band, spectra):
    return band._replace(
        spectra=spectra, tangent=band.tangent and band.tangent._replace(spectra=spectra)
    )


run_default = sweeps_of(_sampler.step, with_spectra)
run_paper = sweeps_of(_paper_sampler.step, lambda problem, y: problem._replace(observed=y))


def convolved(filters, signal):
    return np.array([np.convolve(signal, each, "valid") for each in filters])


def default_band(sources, taps, random):
    """Five sensors, the last with a wrong clock, under a slowness prior that is not Gaussian."""
    given = _priors.Priors(slowness=dist.Uniform(-0.1, 0.3), echo_rate=dist.Beta(3.0, 3.0))
    priors = _priors.tabulate(given, scatter_s=0.25, slowness=0.1)
    sensors = len(PLACES)
    design = np.column_stack([np.ones(sensors), PLACES, random.normal(0, 0.2, (sensors, 3))])
    phases = np.exp(-1j * np.arange(taps)[:, None] * ANGULAR)
    geometry = model.Geometry(
        design, np.full(sensors, 7.0), np.r_[np.ones(sensors - 1), 0], np.float64(0.5),
        np.arange(NEAR), np.tile([10, taps - 3], (sensors, 1)),
    )  # fmt: skip
    return model.Band(
        spectra=np.zeros((sensors, len(ANGULAR)), complex),
        levels=random.uniform(0.5, 2, sensors),
        weights=random.uniform(0.5, 2, len(ANGULAR)),
        power=random.uniform(0.5, 3, (sources, len(ANGULAR))),
        moveout=np.exp(-1j * random.normal(0, 9, (sources, sensors, 1)) * ANGULAR),
        taps=np.hstack([phases.real, phases.imag]),
        basis=random.normal(0, 0.06, (sources, TERMS, 2 * len(ANGULAR))),
        strengths=random.uniform(0.5, 2, (sources, sensors)),
        geometry=jax.tree.map(lambda each: np.stack([each] * sources), geometry),
        laws=model.Laws(*priors[:6]),
    )


def default_source(band, k, slots, random):
    """A draw from the prior, with its terms and its response, or None if it leaves the taps."""
    design, base, timely, origin_sd, _, limits = (each[k] for each in band.geometry)
    laws, sensors, taps = band.laws, len(PLACES), len(band.taps)
    front = np.r_[random.normal(0, origin_sd), random.uniform(-0.1, 0.3, 2), random.normal(size=3)]
    scatter = laws.scatter._replace(values=np.arange(len(laws.scatter.grid))).draw(random, ())
    near = base + design @ front + laws.scatter.values[scatter] * random.standard_t(4, sensors)
    offset = random.normal(0, band.tangent.offset_sd if band.tangent else 0, sensors)
    centre = np.where(timely, near - offset, random.uniform(3, NEAR - 4, sensors))
    if not ((centre >= 3) & (centre < NEAR - 4)).all():
        return None
    gain_sd, rate, mean, sd = (each.draw(random, ()) for each in laws[2:])
    gain, echo = random.normal(1, gain_sd, sensors), random.normal(mean, sd, (sensors, slots))
    lags = random.integers(limits[0, 0], limits[0, 1] + 1, echo.shape)
    lags[random.random(echo.shape) > rate] = taps
    log_strength = random.normal(0, model.STRENGTH_SD)
    terms = random.normal(size=(TERMS, sensors)) * np.sqrt(np.exp(log_strength) * band.strengths[k])
    response = terms.T @ (band.basis[k, :, : len(ANGULAR)] + 1j * band.basis[k, :, len(ANGULAR) :])
    for i in range(sensors):
        nodes = np.floor(centre[i]) + np.arange(-3, 5)
        moments = np.zeros(8)
        moments[:2] = gain[i], offset[i] * (band.tangent.gains[k, i] if band.tangent else 0)
        weights = np.linalg.solve(np.vander(nodes - centre[i], increasing=True).T, moments)
        sizes = np.r_[weights, echo[i] * (lags[i] < taps)]
        response[i] += sizes @ np.exp(-1j * np.r_[nodes, lags[i]][:, None] * ANGULAR)
    laws = (front, scatter, log_strength, gain_sd, rate, mean, sd)
    source = model.Source(centre + offset, gain, lags, echo, *laws, offset)
    return _sampler.State(source, terms.T), response * band.moveout[k]


@pytest.fixture(scope="module", params=[(2, 3), (1, 0)], ids=["two with echoes", "one without"])
def default_cases(request):
    (sources, slots), random = request.param, np.random.default_rng(0)
    band = default_band(sources, 40 if slots else NEAR, random)

    def circular(variance):
        return random.normal(0, np.sqrt(variance / 2), (2, *variance.shape)).T.dot([1, 1j]).T

    def stacked(trees):
        return jax.tree.map(lambda *each: np.stack(each), *trees)

    def heard(responses, sources):
        return np.einsum("ksf,kf->sf", responses, sources)

    def clean(responses):
        if (tangent := band.tangent) is None:
            return heard(responses, circular(band.power))
        covariance = np.linalg.inv(tangent.precision)
        change = random.multivariate_normal(covariance @ tangent.pull, covariance)
        moved = np.tensordot(change, tangent.changes, 1)
        return heard(responses, tangent.sources) + heard(tangent.responses, moved)

    def cases(count):
        found = []
        while len(found) < count:
            drawn = [default_source(band, k, slots, random) for k in range(sources)]
            if all(drawn):
                state, responses = stacked(drawn)
                noise = circular(1 / np.outer(band.levels, band.weights))
                found.append((state, clean(responses) + noise))
        return found

    if slots:
        states, recordings = zip(*cases(3), strict=True)
        band = _tangent.about(band._replace(spectra=recordings[0]), states).cooled(0.7)
    return band, *stacked(cases(6 * BATCH))


def default_statistics(band, state):
    source, on = state.source, state.source.echo_lag < len(band.taps)
    left = source.delay - 7 - source.front @ band.geometry.design[0].T
    found = {
        **{name: getattr(source, name) for name in ("delay", "gain", "scatter", "log_strength")},
        "origin": source.front[..., 0],
        "slowness": source.front[..., 1:3],
        "curvature": source.front[..., 3:],
        "gain_sd": np.log(source.gain_sd),
        "terms": np.tanh(state.terms / np.exp(source.log_strength / 2)[..., None, None]),
        "residuals": np.tanh(left / band.laws.scatter.values[source.scatter][..., None])[..., :-1],
        "free delay": source.delay[..., -1],
    }
    if not on.size:
        return found
    return found | {
        **{name: getattr(source, name) for name in ("echo_rate", "echo_mean", "echo_sd")},
        "offset": source.offset,
        "echoes": on.sum(axis=-1),
        "close echoes": (source.echo_lag < 15).sum(axis=-1),
        "echo lags": on * source.echo_lag,
        "echo sizes": on * source.echo,
    }


def default_change(cases, **wrong):
    band, states, recordings = cases
    after = run_default(band._replace(**wrong), states, recordings)
    return worst_change(default_statistics(band, states), default_statistics(band, after))


def test_default_sampler_keeps_the_joint_law(default_cases):
    name, score, limit = default_change(default_cases)
    assert score < limit, name


def test_default_check_sees_a_wrong_conditional(default_cases):
    band, *cases = default_cases
    few = band, *jax.tree.map(lambda each: each[:BATCH], cases)
    name, score, limit = default_change(few, strengths=2 * band.strengths)
    assert name[0] == "terms"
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
