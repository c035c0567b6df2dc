"""The default fit on fresh simulations at paper size, where the answer is known.

python -m experiments.studies.array_study accuracy|order|sources [--runs N] [--first SEED]
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

import jaxdecon as jd


def turn(angle: float, truth: float) -> float:
    """From the truth to an angle, the short way round."""
    return (angle - truth + 180) % 360 - 180


def covers(estimate: dict[str, float], truth: float) -> bool:
    return (
        estimate["lower"] <= estimate["mean"] - turn(estimate["mean"], truth) <= estimate["upper"]
    )


def correlation(found: np.ndarray, truth: np.ndarray) -> float:
    """At the best whole shift."""
    return signal.correlate(found, truth).max() / np.linalg.norm(found) / np.linalg.norm(truth)


def f1(result: Any, truth: dict[str, Any]) -> float:
    """Of the set of (sensor, lag) with a non-zero amplitude. The lag must be exact."""
    found, true = (
        {(sensor, lags[index]) for sensor, index in np.argwhere(amplitudes)}
        for lags, amplitudes in (
            (result.lags, result.amplitudes),
            (truth["lags"], truth["amplitudes"]),
        )
    )
    return 2 * len(found & true) / (len(found) + len(true))


def accuracy(seed: int) -> dict[str, Any]:
    data, options, truth = jd.array.simulate(seed=seed)
    result = jd.array.fit(data, **options, progress=False)
    found, angle = result.summary(), truth["back_azimuth_deg"]
    return {
        "correlation": correlation(result.signal, truth["signal"]),
        "error": turn(found["back_azimuth_deg"]["mean"], angle),
        "covered": covers(found["back_azimuth_deg"], angle),
        "beam_error": turn(found["beam"]["back_azimuth_deg"], angle),
        "f1": f1(result, truth),
        **{key: found[key] for key in ("max_r_hat", "min_ess", "converged", "draws", "seconds")},
    }


def accuracy_totals(table: pd.DataFrame) -> dict[str, Any]:
    error, beam = table["error"].abs(), table["beam_error"].abs()
    return {
        "correlation at least 0.99": (table["correlation"] >= 0.99).sum(),
        "within 5°": (error <= 5).sum(),
        "interval holds the truth": table["covered"].sum(),
        "median error": error.median(),
        "beam within 5°": (beam <= 5).sum(),
        "beam's median error": beam.median(),
        "median F1": table["f1"].median(),
        "R-hat at most 1.05": (table["max_r_hat"] <= 1.05).sum(),
        "converged": table["converged"].sum(),
        "converged but over 15° out": (table["converged"] & (error > 15) & ~table["covered"]).sum(),
    }


def order(seed: int) -> dict[str, Any]:
    data, options, _ = jd.array.simulate(seed=seed)
    # DIC is the same with a longer run at the chosen order.
    found = jd.array.fit(data, **options, order=range(1, 7), draws=500, progress=False).summary()
    third = found["orders"][2]
    excess = {f"DIC {each['order']}": each["dic"] - third["dic"] for each in found["orders"]}
    return {"order": found["order"], **excess, "error of DIC 3": third["dic_error"]}


def order_totals(table: pd.DataFrame) -> dict[str, Any]:
    return {f"order {key}": count for key, count in table["order"].value_counts().items()}


def sources(seed: int) -> dict[str, Any]:
    data, options, truth = jd.array.simulate(seed=seed, sources=2)
    found = jd.array.fit(data, **options, progress=False).summary()
    angles = [each["back_azimuth_deg"]["mean"] for each in found["sources"]]
    pairings = [turn(np.array(each), truth["back_azimuth_deg"]) for each in (angles, angles[::-1])]
    errors = min(pairings, key=lambda each: np.abs(each).max())
    kept = {key: found[key] for key in ("converged", "draws", "seconds")}
    return {"first error": errors[0], "second error": errors[1], **kept}


def sources_totals(table: pd.DataFrame) -> dict[str, Any]:
    return {"both within 5°": (table[["first error", "second error"]].abs().max(axis=1) <= 5).sum()}


STUDIES = {
    "accuracy": (accuracy, accuracy_totals),
    "order": (order, order_totals),
    "sources": (sources, sources_totals),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first", type=int, default=1000, help="the first simulation's seed")
    arguments = parser.parse_args()
    one, totals = STUDIES[arguments.study]
    rows = []
    for seed in range(arguments.first, arguments.first + arguments.runs):
        rows.append({"seed": seed, **one(seed)})
        line = pd.DataFrame(rows[-1:])
        print(
            line.to_string(
                index=False, header=len(rows) == 1, col_space=11, float_format="{:.3f}".format
            ),
            flush=True,
        )
    print(f"\nOf {len(rows)} runs:")
    for name, value in totals(pd.DataFrame(rows)).items():
        print(f"  {name}: {value:.3g}")


if __name__ == "__main__":
    main()
