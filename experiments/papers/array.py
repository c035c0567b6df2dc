"""Table I and Figures 1 to 9 of Lin et al. (2016), on a simulation from its fitted values.

    python -m experiments.papers.array [--out DIR] [--quick]

The paper's recording is not public. The simulation has its size, source, noise and direction, and
as many arrivals as its η implies. Both presets are run, and printed beside the paper's table.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import jaxdecon as jd
from experiments.studies.array.study import PRINTED, correlation, f1
from jaxdecon._estimates import estimate
from jaxdecon.inference._diagnostics import diagnose
from jaxdecon.io.report._figures import png

FIGURES = {
    "Record section": "1_9_traces_and_fit",
    "Arrival times": "2_8_map_and_contours",
    "Source": "3_6_beam_and_source",
    "Predictive checks": "4_box_plots",
    "Order": "5_dic",
    "Arrivals and echoes": "7_amplitudes",
    "Residuals": "9_residuals",
}
"""Our titles, and the paper's figures that they redraw."""
ECHOES = 6
"""With the direct arrival, 7 of 61 lags: the whole number next below the paper's 12.6%."""


def table(result: Any) -> pd.DataFrame:
    posterior = result.tree["posterior"]
    draws = {
        "σx²": posterior["innovation_sd"].values[:, :, 0] ** 2,
        **{f"φ{k + 1}": posterior["ar"].values[:, :, 0, k] for k in range(3)},
        "back-azimuth (°)": posterior["back_azimuth_deg"].values[:, :, 0],
        "velocity (km/s)": posterior["velocity_km_s"].values[:, :, 0],
    }
    if "zero_probability" in posterior:
        draws["η"] = posterior["zero_probability"].values
    return pd.DataFrame(
        {
            name: estimate(each) | {"inefficiency": each.size / diagnose({name: each}).min_ess}
            for name, each in draws.items()
        }
    ).T


def write_figures(result: Any, folder: Path, titles: set[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for spec in result._figures():
        if spec.title in titles:
            (folder / f"figure_{FIGURES[spec.title]}.png").write_bytes(png(spec))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/array_paper"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="a few sweeps, to see that it runs")
    options = parser.parse_args(arguments)
    size = {"sensors": 6, "samples": 400} if options.quick else {}
    data, given, truth = jd.array.simulate(
        seed=options.seed,
        back_azimuth=152.8,
        velocity=5.22,
        echoes=1 if options.quick else ECHOES,
        **size,
    )
    given |= {"lags": (-12 if options.quick else -20, 40), "seed": options.seed}
    paper = given | {"preset": "paper", "noise_sd": 62.0, "decay": 7e-4}
    short = {"warmup": 15, "draws": 20} if options.quick else {}
    results = {
        "paper": jd.array.fit(data, **paper, **short),
        "default": jd.array.fit(data, **given, **short, chains=1 if options.quick else 4),
    }
    # Six more runs to convergence would change only the noise in Figure 5.
    brief = short or {"warmup": 200, "draws": 300}
    orders = jd.array.fit(data, **paper, **brief, order=(1, 3) if options.quick else range(1, 7))

    printed = pd.DataFrame(PRINTED, index=["mean", "sd", "lower", "upper"]).T
    ours = {name: table(result).reindex(PRINTED) for name, result in results.items()}
    print(pd.concat({"as printed": printed} | ours, axis=1).to_string(float_format="{:.4g}".format))
    print("The paper's inefficiency is about 50, and 300 for σx².")
    for name, result in results.items():
        print(f"\nOur run of the {name} preset:")
        print(
            f"source correlation {correlation(result.signal, truth['signal']):.4f}, F1 of the lags "
            f"{f1(result, truth):.2f}, converged {result.summary()['converged']}"
        )
        write_figures(result, options.out / name, set(FIGURES))
    write_figures(orders, options.out / "paper", {"Order"})
    dic = {each["order"]: round(each["dic"]) for each in orders.summary()["orders"]}
    print(f"\nDIC with the paper's sampler (it chose 3): {dic}\nThe figures are in {options.out}")


if __name__ == "__main__":
    main()
