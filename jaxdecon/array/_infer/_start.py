"""Starting states for the default sampler, and the tuning of its one proposal."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._infer._sampler import Proposal, State
from jaxdecon.array._model._filters import REACH
from jaxdecon.array._model._state import ECHO_GAP, NoiseParameters, Problem, Source
from jaxdecon.array._prepare import _beam
from jaxdecon.inference._runner import Run

_TRUSTED = 200
"""Draws whose spread counts as much as Whittle's."""


class Wave(NamedTuple):
    slowness: NDArray | None
    delays: NDArray
    """In samples."""


def disturbed(problem: Problem, wave: Wave, size: float, random: np.random.Generator) -> Wave:
    """A wave from a nearby direction, whose delays differ by about `size` samples."""
    if wave.slowness is None:
        return Wave(None, wave.delays + random.normal(0, size / 2, len(wave.delays)))
    change = random.normal(0, size / np.linalg.norm(problem.offsets.std(axis=0)), 2)
    return Wave(wave.slowness + change, wave.delays + problem.offsets @ change)


def state(problem: Problem, observed: NDArray, waves: list[Wave]) -> State:
    """A state without echoes, with one source for each wave."""
    sensors, order = len(observed), len(problem.ar_mask)
    used = int(problem.ar_mask.sum())
    sources, residual = [], observed
    for slowness, delays in waves:
        beam = _beam.steer(residual, delays)
        residual = beam.residual
        reflection, variance = _burg(beam.trace, used)
        slots = (sensors, problem.slots)
        sources.append(
            Source(
                reflection=np.pad(reflection, (0, order - used)),
                innovation_sd=np.sqrt(variance),
                decay=np.float64(0.0),
                slowness=np.zeros(2) if slowness is None else slowness,
                origin=problem.zero_lag,
                delay_scatter=problem.typical_scatter,
                gain_sd=np.float64(0.15),
                echo_rate=np.float64(0.2),
                echo_mean=np.float64(0.0),
                echo_sd=np.float64(0.3),
                delay=np.clip(delays + problem.zero_lag, REACH - 1, problem.last_echo - ECHO_GAP),
                flipped=np.zeros(sensors, int),
                gain=np.ones(sensors),
                echo_on=np.zeros(slots, int),
                echo_lag=np.full(slots, problem.last_echo),
                echo=np.zeros(slots),
            )
        )
    source = Source(*(np.stack(each) for each in zip(*sources, strict=True)))
    variance = np.nanmean(residual**2) + problem.floor
    noise = NoiseParameters(
        np.sqrt(variance),
        np.zeros(problem.noise_order),
        np.full(sensors, 1 / variance),
        np.ones(len(problem.stretch)),
    )
    root = np.tile(0.05 * np.eye(order + 2), (len(waves), 1, 1))
    return State(source, noise, Proposal(np.zeros((len(waves), order + 2)), root))


def reordered(problem: Problem, run: Run) -> State:
    """The end of a run, with each source's autoregression refitted at the problem's order."""
    source, order = run.state.source, int(problem.ar_mask.sum())
    time = np.linspace(-0.5, 0.5, problem.observed.shape[1])
    steady = run.thinned.signal[-1] / source.gain[:, :1] * np.exp(np.outer(source.decay, time))
    reflection, variance = zip(*(_burg(trace, order) for trace in steady), strict=True)
    source = source._replace(
        reflection=np.pad(reflection, ((0, 0), (0, len(problem.ar_mask) - order))),
        innovation_sd=np.sqrt(variance),
    )
    size = np.log(source.innovation_sd * np.abs(source.gain).mean(axis=1))
    position = np.column_stack([np.arctanh(source.reflection), size, source.decay])
    small = run.small._replace(position=position[None])
    return tuned(problem, run._replace(state=run.state._replace(source=source), small=small))


def tuned(problem: Problem, run: Run) -> State:
    """Fit the proposal to a run's draws, less the first fifth.

    Its spread is that of Whittle's likelihood, and of the draws once there are enough of them.
    """
    state, recent = run.state, run.small.position
    recent = recent[max(len(recent) // 5, min(len(recent) // 2, 12)) :]
    centre = recent.mean(axis=0)
    scatter = np.einsum("nki,nkj->kij", recent - centre, recent - centre) / len(recent)
    trust = len(recent) ** 2 / (len(recent) ** 2 + _TRUSTED**2)
    frequency = np.pi * (np.arange(256) + 0.5) / 256
    time = (np.arange(8) + 0.5) / 8 - 0.5
    filters = run.thinned.filters[-1] / np.abs(state.source.gain).mean(axis=1)[:, None, None]
    whitening = _power(np.r_[1.0, -state.noise.colour], frequency) * state.noise.bursts.mean()
    gains = np.einsum("s,ksf->kf", state.noise.levels, _power(filters, frequency)) * whitening
    free = np.r_[problem.ar_mask, 1, 1]
    roots = []
    for position, gain, seen in zip(centre, gains, scatter, strict=True):
        spectra = []
        for moved in position + 1e-5 * np.eye(len(free) + 1, len(free), -1):
            shape = _power(polynomial(np.tanh(moved[:-2]) * problem.ar_mask), frequency)
            level = np.exp(2 * moved[-2] - 2 * moved[-1] * time)
            spectra.append(np.log1p(np.outer(level, gain / shape)).ravel())
        score = (np.array(spectra[1:]) - spectra[0]) / 1e-5 * free[:, None]
        fisher = score @ score.T / score.shape[1] * problem.observed.shape[1] / 2
        covariance = (1 - trust) * np.linalg.inv(fisher + np.eye(len(free))) + trust * seen
        roots.append(np.linalg.cholesky(1.2 * covariance))
    return state._replace(proposal=Proposal(centre, np.stack(roots)))


def polynomial(reflection: NDArray) -> NDArray:
    """1, −φ₁, …, −φₚ along the last axis, from partial autocorrelations."""
    error = np.ones((*reflection.shape[:-1], 1))
    for index in range(reflection.shape[-1]):
        error = np.concatenate([error, np.zeros_like(error[..., :1])], axis=-1)
        error = error - reflection[..., index, None] * error[..., ::-1]
    return error


def _power(taps: NDArray, frequency: NDArray) -> NDArray:
    return np.abs(taps @ np.exp(-1j * np.outer(np.arange(taps.shape[-1]), frequency))) ** 2


def _burg(trace: NDArray, order: int) -> tuple[NDArray, float]:
    """Partial autocorrelations and innovation variance, by Burg's recursion."""
    forward = backward = trace
    reflection = np.zeros(order)
    for index in range(order):
        forward, backward = forward[1:], backward[:-1]
        share = 2 * forward @ backward / (forward @ forward + backward @ backward + 1e-30)
        reflection[index] = share = np.clip(share, -0.9999, 0.9999)
        forward, backward = forward - share * backward, backward - share * forward
    return reflection, max(float(np.mean(forward**2)), 1e-10)
