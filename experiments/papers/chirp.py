"""The paper's five simulations: its sampler, at its full length, beside the default.

    python -m experiments.papers.chirp [--seed 0]

The paper's sampler runs twice: from its own annealing, and from the start that the paper prints.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from experiments.papers.chirp_cases import CASES, Case, covers
from jaxdecon import chirp
from jaxdecon.chirp import _fit
from jaxdecon.chirp._paper import _preset as _paper
from jaxdecon.chirp._prepare import _options, _problem
from jaxdecon.inference import _fitting


def paper_from(start: tuple[float, float], data: Any, **options: Any) -> chirp.Result:
    """The paper preset, with its chains and its priors' centres at a given (α, β)."""
    asked, problem = _fitting.arguments(chirp.fit, data, **options), _problem.prepare(data)
    checked = _options.checked(preset="paper", **options)
    return _fitting.run(
        "chirp",
        asked,
        lambda: _fit.report(problem, _paper.run(problem, checked, np.array(start)), checked),
    )


def rows(name: str, case: Case, seed: int, draws: int) -> list[dict[str, Any]]:
    data, options, truth = case.simulate(seed, forecast=1)
    options |= {"seed": seed, "progress": False}
    papers = options | {"chains": 1, "prior_variance": case.prior_variance}
    papers |= {"warmup": draws // 9, "draws": draws}
    results = {
        "paper": chirp.fit(data, preset="paper", **papers),
        "paper, printed start": paper_from(case.published_start, data, **papers),
        "default": chirp.fit(data, **options),
    }
    table = [
        {"case": name, "method": "truth"}
        | {key: truth[key][0] for key in ("alpha", "beta", "amplitude")}
        | {"noise_sd": truth["noise_sd"]}
    ]
    for method, result in results.items():
        summary = result.summary()
        (component,), (forecast,) = summary["components"], summary["forecast"]
        table.append(
            {"case": name, "method": method}
            | {key: component[key]["mean"] for key in ("alpha", "beta", "amplitude")}
            | {
                "noise_sd": summary["noise_sd"]["mean"],
                "true peak": case.on_true_peak(component, truth),
                "forecast width": forecast["upper"] - forecast["lower"],
                "covered": covers(forecast, truth["future"][0]),
                "ess": round(summary["min_ess"]),
                "converged": summary["converged"],
            }
        )
    return table


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--draws", type=int, default=9000, help="of 50 iterations each")
    given = parser.parse_args(words)
    table = [
        row for name in given.cases for row in rows(name, CASES[name], given.seed, given.draws)
    ]
    print(pd.DataFrame(table).round(4).to_string(index=False, na_rep=""))


if __name__ == "__main__":
    main()
