"""The paper's sonar forecasts, beside the last value and an autoregression.

    python -m experiments.papers.chirp_sonar SONAR.csv [--rows 26] [--paper-draws 900]

The paper does not say which three rows it used, so these are spread evenly over the file. Each is
fitted on its first 55 bands, and the last 5 are forecast. The paper's length is 9,000 draws.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from statsmodels.tsa.ar_model import ar_select_order

from jaxdecon import chirp

HELD_BACK = 5
NORMAL_RANGE = np.array([[0.0], [-1.96], [1.96]])


def chirp_forecast(series: NDArray, **options: Any) -> tuple[NDArray, float]:
    """The mean, lower and upper bounds at each step, and whether the fit converged."""
    summary = chirp.fit(series, forecast=HELD_BACK, progress=False, **options).summary()
    bounds = [[step[key] for step in summary["forecast"]] for key in ("mean", "lower", "upper")]
    return np.array(bounds), float(summary["converged"])


def last_value(series: NDArray) -> tuple[NDArray, float]:
    """As a random walk."""
    sd = np.sqrt(np.mean(np.diff(series) ** 2) * np.arange(1, HELD_BACK + 1))
    return series[-1] + NORMAL_RANGE * sd, np.nan


def autoregression(series: NDArray) -> tuple[NDArray, float]:
    """Of the order up to 5 that BIC chooses."""
    fitted = ar_select_order(series, 5).model.fit()
    ahead = fitted.get_prediction(len(series), len(series) + HELD_BACK - 1)
    return ahead.predicted_mean + NORMAL_RANGE * ahead.se_mean, np.nan


def score(method: Callable, rows: NDArray) -> dict[str, float]:
    forecasts, converged = zip(*(method(row[:-HELD_BACK]) for row in rows), strict=True)
    (mean, lower, upper), actual = np.moveaxis(forecasts, 1, 0), rows[:, -HELD_BACK:]
    return {
        "rms error, 1 step": np.sqrt(np.mean((mean - actual)[:, 0] ** 2)),
        "rms error, 1 to 5": np.sqrt(np.mean((mean - actual) ** 2)),
        "covered": np.mean((lower <= actual) & (actual <= upper)),
        "width": np.mean(upper - lower),
        "converged": np.mean(converged),
    }


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="the UCI sonar set as CSV, with a header")
    parser.add_argument("--rows", type=int, default=26)
    parser.add_argument("--paper-draws", type=int, default=900, help="of 50 iterations each")
    arguments = parser.parse_args(words)
    bands = pd.read_csv(arguments.file).select_dtypes("number").to_numpy()
    rows = bands[np.linspace(0, len(bands) - 1, arguments.rows).astype(int)]
    draws = arguments.paper_draws
    paper = {"prior_variance": 0.5, "chains": 1, "warmup": draws // 9, "draws": draws}
    methods: dict[str, Callable] = {
        "paper": partial(chirp_forecast, preset="paper", **paper),
        "default": chirp_forecast,
        "default, exponential noise": partial(chirp_forecast, noise="exponential"),
        "last value": last_value,
        "autoregression": autoregression,
    }
    table = pd.DataFrame({name: score(method, rows) for name, method in methods.items()})
    print(table.T.round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
