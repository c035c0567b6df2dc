"""Whole fits in single precision, and every sampler that they run, lowered for CUDA and TPU."""

import jax
import numpy as np
import pytest

import jaxdecon as jd
from jaxdecon.array._paper import _preset
from jaxdecon.inference._programs import Program
from tests.array import small
from tests.lowering import check_lowers
from tests.slip import support

pytestmark = pytest.mark.unoptimised
SINGLE = {"precision": 32, "progress": False}
Z = 4.0
"""Posterior standard deviations within which the truth must lie."""


class Stopped(Exception):
    pass


@pytest.fixture
def programs(monkeypatch):
    """The function of every program that is applied, with one of its jobs."""
    seen, apply = {}, Program.apply

    def recorded(program, jobs, count=0):
        seen[program.function] = jobs[0]
        return apply(program, jobs, count)

    monkeypatch.setattr(Program, "apply", recorded)
    return seen


def check_all_lower(programs, count):
    """As an accelerator runs them: batched, and with the log-depth kernels."""
    assert len(programs) == count
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        for function, job in programs.items():
            jobs = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), job)
            check_lowers(jax.vmap(function, (0, None)), jobs, 1)


def near(estimate, truth):
    return abs(estimate["mean"] - truth) <= Z * estimate["sd"] + 1e-12


def test_array(programs):
    simulation = jd.array.simulate(**small.SIMULATION)
    found, truth = small.fit(simulation, **SINGLE).summary(), simulation.truth
    assert found["precision"] == 32
    assert all(map(near, found["delays_s"], truth["delays_s"]))
    assert all(map(near, found["ar"], truth["ar"]))
    assert max(each["sd"] for each in found["delays_s"]) < 0.01
    check_all_lower(programs, 1)


def test_blind(programs):
    data, _, truth = jd.blind.simulate()
    found = jd.blind.fit(data, order=2, draws=30, **SINGLE).summary()
    assert (np.abs(found["wavelet"] - truth["wavelet"]) < Z * np.array(found["wavelet_sd"])).all()
    assert max(found["wavelet_sd"]) < 0.02
    check_all_lower(programs, 1)
    double = jd.blind.fit(data, order=2, draws=0, progress=False)
    assert (np.abs(found["wavelet"] - double.wavelet) < Z * np.array(found["wavelet_sd"])).all()


def test_chirp_on_a_record_whose_phase_outruns_the_digits(programs):
    data, _, truth = jd.chirp.simulate(samples=4000, alpha=1.0, beta=0.7, amplitude=5.0)
    [found] = jd.chirp.fit(data, chains=2, warmup=25, draws=50, **SINGLE).summary()["components"]
    assert near(found["beta"], truth["beta"][0]) and near(found["alpha"], truth["alpha"][0])
    assert found["beta"]["sd"] < np.spacing(np.float32(0.7))
    check_all_lower(programs, 1)


def test_pulses_with_both_kinds_of_noise(programs):
    data, _, truth = jd.pulses.simulate(jitter_sd=10.0)
    for noise in ("interval", "arrival"):
        options = {"periods": range(1, 5), "noise": noise, "chains": 2, "draws": 40}
        found = jd.pulses.fit(data + 1.7e9, **options, **SINGLE).summary()
        assert found["period"] == truth["period"]
        assert all(map(near, found["levels"], truth["levels"]))
    check_all_lower(programs, 3)


def test_slip_on_a_network_with_offsets_and_an_equipment_step(programs):
    options = {"fault": support.FAULT, "particles": 60, "histories": 12}
    found = jd.slip.fit(support.network(), **options, **SINGLE).summary()
    events = found["events"]
    assert [event["kind"] for event in events] == ["slow", "sudden"]
    for event, slip in zip(events, (support.SLOW_MM, support.QUAKE_MM), strict=True):
        assert near(event["mean_slip"], slip.mean())
    assert [step["station"] for step in found["steps"]] == ["S4"]
    check_all_lower(programs, 1)


@pytest.mark.parametrize("analysis", ["array", "chirp", "pulses"])
def test_the_papers_samplers_lower(analysis, monkeypatch):
    def stop(program, jobs, count=0):
        raise Stopped({program.function: jobs[0]})

    def stop_after_the_search(*given):
        found = search(*given)
        monkeypatch.setattr(Program, "apply", stop)
        return found

    search = _preset.search
    monkeypatch.setattr(_preset, "search", stop_after_the_search)
    if analysis != "array":
        monkeypatch.setattr(Program, "apply", stop)
    module = getattr(jd, analysis)
    data, options, _ = module.simulate(
        **(small.SIMULATION | {"echoes": 0} if analysis == "array" else {})
    )
    with pytest.raises(Stopped) as stopped:
        module.fit(data, **options, preset="paper", **SINGLE)
    check_all_lower(stopped.value.args[0], 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"precision": 16}, "precision must be 32 or 64"),
        ({"device": "fast"}, "device must be"),
        ({"device": "cpu:99"}, "There is no device cpu:99"),
    ],
)
def test_a_device_or_precision_that_is_not_there_is_named(options, cause):
    with pytest.raises(jd.InputError, match=cause):
        jd.chirp.fit(np.arange(20.0), **options)
