"""A small network with every flaw."""

import numpy as np
import pandas as pd
from scipy.special import expit

from jaxdecon.slip import Fault, Network, half_space_green

DAYS, SLOW_DAY, QUAKE_DAY, STEP_DAY = 150, 45, 115, 80
FAULT = Fault(np.array([47.0, 47.25, 47.5]), -123.0, 15.0, 0.0, 20.0, 28.0, 30.0, 90.0)
SLOW_MM, QUAKE_MM = np.array([80.0, 100, 60]), np.array([0.0, 300, 500])
START = np.datetime64("2020-01-01")


def network(seed=0):
    """Nine stations that see a slow event and an earthquake. S4 has an equipment step."""
    random, days = np.random.default_rng(seed), np.arange(DAYS)
    grid = np.stack(np.meshgrid([46.9, 47.25, 47.6], [-123.35, -123.0, -122.6]), -1).reshape(-1, 2)
    slip = np.outer(expit((days - SLOW_DAY) / 3), SLOW_MM) + np.outer(days >= QUAKE_DAY, QUAKE_MM)
    positions = np.einsum("scp,tp->tsc", half_space_green(grid, FAULT), slip)
    noise = random.normal(size=positions.shape) + 0.7 * random.normal(size=(DAYS, 1, 3))
    noise += 0.1 * random.normal(size=positions.shape).cumsum(axis=0)
    season = np.sin(2 * np.pi * days[:, None, None] / 365.25 + random.uniform(0, 7, (9, 3)))
    positions += (noise + 2 * season) * [1, 1, 3] + random.normal(0, 500, (9, 3))
    positions += days[:, None, None] * random.normal(0, 0.05, (9, 3))
    positions[STEP_DAY:, 4] += [12, 0, -25]
    positions[20, 2, 0] += 40
    positions[30:60, 7] = positions[100] = np.nan
    names = [f"S{number}" for number in range(9)]
    return Network(names, grid, START + days, positions, np.ones(positions.shape))


def write_files(positions, stations, fault):
    """The network and its fault, as the command takes them."""
    found = network()
    rows = pd.MultiIndex.from_product([found.times, found.stations], names=["date", "station"])
    table = pd.DataFrame(found.positions.reshape(-1, 3), rows, ["east_mm", "north_mm", "up_mm"])
    table.dropna().to_csv(positions)
    places = pd.DataFrame(found.coordinates, found.stations, ["latitude", "longitude"])
    places.to_csv(stations, index_label="station")
    pd.DataFrame(vars(FAULT)).to_csv(fault, index=False)
