"""The default fit on fresh simulations at paper size, where the answer is known.

python -m experiments.studies.array.study STUDY [--runs N]
"""

import argparse
from functools import partial
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import signal

import jaxdecon as jd
from experiments.benchmarks import peers
from experiments.benchmarks.common import clock

PRINTED = {
    "η": (0.8740, 0.0149, 0.8435, 0.9016),
    "σx²": (59.4198, 6.1880, 47.7273, 71.8618),
    "φ1": (2.7947, 0.0155, 2.7636, 2.8243),
    "φ2": (-2.6699, 0.0300, -2.7272, -2.6097),
    "φ3": (0.8673, 0.0155, 0.8360, 0.8971),
    "back-azimuth (°)": (152.8, np.nan, 151.7, 154.5),
    "velocity (km/s)": (5.22, np.nan, 4.62, 5.36),
}
"""Mean, standard deviation and 95% interval: Table I and section 5 of Lin et al. (2016)."""
SOURCES = (
    ((0.8,), 150.0),
    ((1.5, -0.7), 100.0),
    ((2.7947, -2.6699, 0.8673), 59.42**0.5),
    ((2.2, -2.3, 1.3, -0.4), 40.0),
)
"""Coefficients, and the innovations' sd."""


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


def scattering(seed: int) -> dict[str, Any]:
    """No echo. The scattered energy is 0.05 to 0.5, and every other source is broadband."""
    source = {"ar": (1.5, -0.7), "innovation_sd": 100.0} if seed % 2 else {}
    energy = (0.05, 0.1, 0.2, 0.35, 0.5)[seed % 5]
    data, options, truth = jd.array.simulate(
        seed=seed, echoes=0, scattering=energy, whole_lags=False, **source
    )
    result = jd.array.fit(data, **options, progress=False)
    found, angle = result.summary(), truth["back_azimuth_deg"]
    names = [each["sensor"] for each in found["arrivals"]]
    beam, size = result.tree["estimates"]["beam"].values, truth["signal"].std()
    return {
        "error": turn(found["back_azimuth_deg"]["mean"], angle),
        "covered": covers(found["back_azimuth_deg"], angle),
        "with an echo": np.mean([names.count(each) > 1 for each in found["sensors"]]),
        "faults": len(found["sensor_faults"]),
        "source error": np.std(result.signal - truth["signal"]) / size,
        "beam error": np.std(beam - truth["signal"]) / size,
        **{key: found[key] for key in ("converged", "draws", "seconds")},
    }


def scattering_totals(table: pd.DataFrame) -> dict[str, Any]:
    return {
        "interval holds the truth": table["covered"].sum(),
        "median error": table["error"].abs().median(),
        "share of sensors with an echo": table["with an echo"].mean(),
        "sensors called faulty": table["faults"].sum(),
        "source closer than the beam": (table["source error"] < table["beam error"]).sum(),
        "median error of the source": table["source error"].median(),
        "and of the beam": table["beam error"].median(),
        "converged": table["converged"].sum(),
    }


def dense(seed: int, **settings: Any) -> dict[str, Any]:
    """Six echoes a sensor, from a cold start. The cost is CPU time, in statsmodels draws."""
    data, options, truth = jd.array.simulate(seed=seed, echoes=6)
    started = clock()
    result = jd.array.fit(data, **options, **settings, progress=False)
    cost, found = (clock() - started) / peers.statsmodels_draw_seconds(), result.summary()
    means = {
        "σx²": (result.tree["posterior"]["innovation_sd"].values ** 2).mean(),
        **{f"φ{k + 1}": each["mean"] for k, each in enumerate(found["ar"])},
    }
    return {
        "f1": f1(result, truth),
        "error": turn(found["back_azimuth_deg"]["mean"], truth["back_azimuth_deg"]),
        **means,
        "cost": cost,
        **{key: found[key] for key in ("converged", "draws")},
    }


def dense_totals(table: pd.DataFrame) -> dict[str, Any]:
    inside = {
        f"{name} within Table I's interval": table[name].between(*PRINTED[name][2:]).sum()
        for name in ("σx²", "φ1", "φ2", "φ3")
    }
    return {
        "median F1": table["f1"].median(),
        "within 5°": (table["error"].abs() <= 5).sum(),
        **inside,
        "converged": table["converged"].sum(),
        "median cost": table["cost"].median(),
        "largest cost": table["cost"].max(),
    }


def ceiling(seed: int) -> dict[str, Any]:
    """The F1 that six echoes allow: the paper's model and true noise, started at the truth."""
    data, _, truth = jd.array.simulate(seed=seed, echoes=6)
    start = {
        "amplitudes": truth["amplitudes"],
        "ar": truth["ar"],
        "innovation_sd": 59.42**0.5,
        "zero_probability": np.mean(truth["amplitudes"] == 0),
    }
    with jax.enable_x64(True):
        model = jd.array.Model(
            sensors=9, samples=1701, lags=tuple(truth["lags"][[0, -1]].tolist()), order=3,
            noise_sd=62.0, decay=7e-4, initial_sd=data.std(),
            priors={"innovation_sd": dist.LogNormal(2.0, 1.0)},
        )._replace(_start=jax.tree.map(lambda each: np.asarray(each)[None], start))  # fmt: skip
        draws = jd.sample(jax.random.key(seed), model, data, chains=1, warmup=300, draws=1200)
        amplitudes = np.median(draws["amplitudes"][0], axis=0)
    return {"f1": f1(SimpleNamespace(lags=truth["lags"], amplitudes=amplitudes), truth)}


def order(seed: int) -> dict[str, Any]:
    """Sources of orders 1 to 4 in turn, with one echo a sensor. The choice needs no long chains."""
    ar, innovation_sd = SOURCES[seed % len(SOURCES)]
    data, options, _ = jd.array.simulate(seed=seed, ar=ar, innovation_sd=innovation_sd, echoes=1)
    options |= {"chains": 1, "warmup": 0, "draws": 8, "progress": False}
    found = jd.array.fit(data, **options, order=range(1, 7)).summary()
    table = jd.sweep("array", data, over={"order": range(1, 7)}, **options)
    return {"truth": len(ar), "fit": found["order"], "sweep": table["order"][table["best"]].item()}


def order_totals(table: pd.DataFrame) -> dict[str, Any]:
    return {
        "the fit is right": (table["fit"] == table["truth"]).sum(),
        "the sweep is right": (table["sweep"] == table["truth"]).sum(),
        "they agree": (table["fit"] == table["sweep"]).sum(),
    }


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
    "dense": (dense, dense_totals),
    "paper": (partial(dense, preset="paper", draws=1000), dense_totals),
    "ceiling": (ceiling, lambda table: {"median F1": table["f1"].median()}),
    "scattering": (scattering, scattering_totals),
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
