"""Where the chains start: the most probable of a dense fit and of searches for strong echoes.

A few echoes on every sensor pass for dense scattering, and the data fix the filters only up to a
factor that all share. So the search takes the scattering away, adds noise, and lowers it slowly.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._infer import _responses, _start
from jaxdecon.array._infer._fourier import Grid
from jaxdecon.array._infer._sampler import SETTLING, DefaultModel, Path, State
from jaxdecon.array._infer._start import Setup
from jaxdecon.inference import _tempering
from jaxdecon.inference._model import Params
from jaxdecon.inference._runner import CHUNK, Run, Runner

_FILLINGS, _BETWEEN = 6, 12
"""Turns between the dense fit and the missing samples, and the sweeps of each."""
_SEARCHES = ((0.7, 0.2, 2.5), (0.7, 0.2, 1.2)) * 2 + ((0.0, 0.6, 2.5), (0.0, 0.6, 1.2))
"""The mean and the sd of the echoes that each looks for, and the noise that it adds at first, over
the data's peak power. Several sources get less: a chain loses a weak one, and seldom finds it."""
_SWEEPS, _MOST_SWEEPS = 1000, 1500
"""Of a search, for each direct arrival's worth of energy that comes later; and at most."""
_DENSE = 0.3
"""So much of that energy needs no search: the sampler itself finds the echoes in it."""
_COLOUR = 0.75
"""The added noise has this power of the data's spectrum."""
_APART = 5.0
"""Standard deviations of the score by which two modes differ, if they are not the same."""


class Found(NamedTuple):
    starts: list[Params]
    """The best two, which were found independently. If they are not `confirmed`, the best twice."""
    series: NDArray
    """(sensor, time): padded, with the missing samples at their mean."""
    data: NDArray
    confirmed: bool


def search(setup: Setup, runner: Runner) -> Found:
    model, grid = setup.model, setup.grid
    noise, dither = grid.white(runner.random, 2, grid.sensors)
    dither = grid.backward(dither * grid.dither**0.5) * ~grid.missing
    series, params = grid.padded, [setup.guess] * 2

    def advance(
        models: list[DefaultModel], params: list[Params], sweeps: int, cooling: int = 0
    ) -> list[Run]:
        chains = [_tempering.begin(State(each), 0 if cooling else 1, cooling) for each in params]
        return runner.run(chains, [(each, data) for each in models], sweeps, _last_five)

    def filled(draws: Params) -> tuple[NDArray, NDArray]:
        """The model's data get noise in the gaps too, or a sensor with many would seem quiet.

        Its sign changes at each turn, so that the fits of it cancel and do not build up.
        """
        np.negative(noise, out=noise)
        spectra = _responses.mean_spectra(model, grid, jax.tree.map(lambda each: each[-5:], draws))
        mean, drawn = grid.completed(series, spectra), grid.backward(noise * np.sqrt(spectra.noise))
        return mean, grid.data(
            mean + drawn + grid.completed(dither - drawn * ~grid.missing, spectra)
        )

    series, data = filled(jax.tree.map(lambda each: each[None], setup.guess))
    runner.announce("dense fit", 2 * _FILLINGS * _BETWEEN)
    for _ in range(_FILLINGS):
        runs = _ranked(advance([model] * 2, params, _BETWEEN))
        params = [_end(run) for run in runs]
        series, data = filled(runs[0].small[0])

    energy = _later_energy(model, params[0]) - _DENSE * (model.sources == 1)
    sweeps = int(min(_SWEEPS * energy, _MOST_SWEEPS) // CHUNK * CHUNK) * setup.found
    confirmed = True
    if sweeps > 0:
        count = len(_SEARCHES)
        runner.announce("search for echoes", count * (sweeps + 2 * SETTLING) + 4 * SETTLING)
        hot = [model._replace(path=_path(grid, params[0], data, heat)) for *_, heat in _SEARCHES]
        starts = [_specular(setup, params[0], index) for index in range(count)]
        ends = [_end(run) for run in advance(hot, starts, sweeps + CHUNK, sweeps)]
        runs = _ranked(advance([model] * (count + 2), ends + params, SETTLING))
        for _ in range(2):
            series, data = filled(runs[0].small[0])
            runs = _ranked(advance([model] * 2, [_end(run) for run in runs[:2]], CHUNK))
        first, second = (run.small[1].score[CHUNK // 2 :] for run in runs)
        confirmed = bool(
            first.mean() - second.mean() < _APART * np.hypot(first.std(), second.std())
        )
        params = [_end(runs[0]), _end(runs[confirmed])]
    return Found(params, series, data, confirmed)


def _last_five(small: Any) -> Any:
    """Of a chunk's positions, and all its reports."""
    return jax.tree.map(lambda each: each[-5:], small[0]), small[1]


def _end(run: Run) -> Params:
    return run.state.state.position


def _ranked(runs: list[Run]) -> list[Run]:
    """By the mean density over their second halves."""
    scores = [run.small[1].score[run.sweeps // 2 :].mean() for run in runs]
    return [runs[index] for index in np.argsort(-np.nan_to_num(scores, nan=-np.inf), kind="stable")]


def _later_energy(model: DefaultModel, params: Params) -> float:
    """Of a typical sensor's echoes and scattering, over a direct arrival's, summed over sources."""
    present = model.layout.present
    scattering = params["scattering"] * np.exp(np.median(params["noise_level"][present]))
    echoes = np.mean(np.sum(params["echoes"][:, present] ** 2, axis=2), axis=1)
    return float(np.sum((scattering + echoes) / np.mean(params["gains"][:, present] ** 2, axis=1)))


def _path(grid: Grid, dense: Params, data: NDArray, heat: float) -> Path:
    """The noise is held where the dense fit has it."""
    noise = np.exp(dense["noise_level"][:, None] + dense["noise_colour"])
    power = np.nansum(np.abs(data) ** 2, axis=2)[: grid.sensors] / grid.used.sum(axis=1).clip(1)
    power = np.median(power, axis=0)
    added = heat * len(dense["delays"]) ** -1.5 * power.max() * (power / power.max()) ** _COLOUR
    return Path(np.True_, noise, added / np.median(noise[: grid.sensors], axis=0))


def _specular(setup: Setup, dense: Params, index: int) -> Params:
    """The start of a search: direct arrivals alone, at the first guess or at one of its rivals."""
    start = setup.guess | {name: dense[name] for name in dense if name.startswith("nois")}
    if setup.rivals and index:
        delays, timely = setup.rivals[index % len(setup.rivals)], np.ones(setup.grid.sensors, bool)
        start |= _start.placed(setup.model, setup.grid, delays, timely)
    mean, sd, _ = _SEARCHES[index]
    held = {"echo_mean": mean, "echo_sd": sd, "echo_rate": 0.4, "gain_sd": 0.1, "scattering": 1e-3}
    start |= {name: np.full_like(start[name], value) for name, value in held.items()}
    return _start.allowed(setup.model, start)
