"""The example of Hock and Soyer: evidence against noise, and the states' table, by both methods.

    python -m experiments.papers.pulses --out pulses_paper.png

Both methods fit the same trains: ours among periods 1 to 12, and the paper's among its own four.
The exit code is 1 if a target is missed.
"""

import argparse
import sys
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jaxdecon as jd

PAPER_PERIODS = (1, 3, 5, 6)
METHODS: dict[str, dict[str, Any]] = {
    "paper": {"preset": "paper", "periods": PAPER_PERIODS},
    "default": {},
}
PUBLISHED = {
    4: (0.9980, 0.0020, 0.0000),
    12: (0.0538, 0.9376, 0.0086),
    18: (0.2086, 0.7910, 0.0040),
    45: (0.0004, 0.1562, 0.8434),
    54: (0.1972, 0.8024, 0.0004),
    65: (0.2142, 0.7852, 0.0006),
    71: (0.0120, 0.9604, 0.0276),
    80: (0.0678, 0.9254, 0.0068),
}
"""Table 1 of the paper, at a noise of 25: P(s = 1, 2, 3) for intervals counted from 1."""


def measure(sigma: float, seed: int, options: dict[str, Any]) -> dict[str, Any]:
    data, _, truth = jd.pulses.simulate(jitter_sd=sigma, seed=seed)
    result = jd.pulses.fit(data, seed=seed, progress=False, **options)
    summary, states = result.summary(), result.tree["pattern"]["lost_probability"].values
    return {
        "right": summary["period"] == 3,
        "converged": summary["converged"],
        "at losses": np.mean([states[each["index"], each["count"]] for each in truth["missing"]]),
        "evidence": [summary["log_evidence"][str(period)] for period in PAPER_PERIODS],
        "states": states[np.array(list(PUBLISHED)) - 1, :3],
    }


def draw(means: dict[str, dict[float, dict[str, Any]]], path: str) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, (method, rows) in zip(figure.subplots(1, 2, sharey=True), means.items(), strict=True):
        names = ["jitter", *(f"period {period}" for period in PAPER_PERIODS[1:])]
        axes.plot(list(rows), [row["evidence"] for row in rows.values()], "o-", label=names)
        axes.set(title=f"preset = {method}", xlabel="noise sd", ylabel="mean log evidence")
        axes.label_outer()
    axes.legend()
    figure.savefig(path, dpi=110)


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=20, help="for each noise level")
    parser.add_argument("--noise", type=float, nargs="+", default=[1, 10, 25, 30, 50, 75])
    parser.add_argument("--seed", type=int, default=0, help="the first of consecutive seeds")
    parser.add_argument("--out", help="where to write the figure")
    arguments = parser.parse_args(words)
    means: dict[str, dict[float, dict[str, Any]]] = defaultdict(dict)
    print("method   noise  period 3 wins  P(true losses)  converged")
    for turn, sigma in enumerate(arguments.noise):
        seeds = arguments.seed + turn * arguments.runs + np.arange(arguments.runs)
        for method, options in METHODS.items():
            runs = [measure(sigma, int(seed), options) for seed in seeds]
            row = {name: np.mean([run[name] for run in runs], axis=0) for name in runs[0]}
            means[method][sigma] = row
            shares = f"{row['right']:15.0%}{row['at losses']:16.3f}{row['converged']:11.0%}"
            print(f"{method:8}{sigma:6g}{shares}", flush=True)
    if 25 in arguments.noise:
        print(f"\nP(s = 1, 2, 3) at noise 25\n{'i':>3}  {'published':20}{'paper':20}default")
        for row, (index, published) in enumerate(PUBLISHED.items()):
            cells = [published, *(means[method][25]["states"][row] for method in METHODS)]
            print(f"{index:3}  " + "   ".join(" ".join(f"{p:.3f}" for p in cell) for cell in cells))
    if arguments.out:
        draw(means, arguments.out)
    ours = means["default"]
    met = all(row["right"] >= 0.95 for sigma, row in ours.items() if sigma <= 75)
    return int(not met or (50 in ours and ours[50]["at losses"] < 0.95))


if __name__ == "__main__":
    sys.exit(main())
