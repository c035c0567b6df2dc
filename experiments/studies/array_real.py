"""The three real array recordings: direction, convergence, and prediction of hidden samples.

python -m experiments.studies.array_real ../shared/data/array [--part direction|hidden]
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import obspy
from numpy.typing import NDArray
from scipy import optimize

import jaxdecon as jd
from jaxdecon._estimates import format_estimate
from jaxdecon.array._prepare import _beam
from jaxdecon.array._prepare._recording import prepare

RECORDINGS = {
    "yka_2012_okhotsk": {"duration": 30.0, "band": (0.5, 3.0)},
    "grf_1991_kuril": {"duration": 30.0, "band": (0.5, 3.0)},
    "ktk_1988_semipalatinsk": {"duration": 14.0, "band": (1.0, 8.0)},
}
"""With the window and band in which samples are hidden."""
HIDDEN_S = 3.0


def read(folder: Path) -> tuple[obspy.Stream, dict[str, Any]]:
    return obspy.read(folder / "waveforms.mseed"), json.loads(
        (folder / "reference.json").read_text()
    )


def free_beam(observed: NDArray, delays: NDArray) -> NDArray:
    """Each trace as a gain times a delayed common one, by alternating least squares."""
    seen, filled = np.isfinite(observed), np.nan_to_num(observed)
    time, gains, delays = np.arange(observed.shape[1]), np.ones(len(observed)), delays.copy()
    for _ in range(8):
        cover = np.array(
            [np.interp(time + d, time, s, 0, 0) for d, s in zip(delays, seen, strict=True)]
        )
        trace = gains @ _beam.shift(filled, -delays) / np.maximum(gains**2 @ cover, 0.5)
        for index, mask in enumerate(seen):

            def misfit(delay: float, trace: NDArray = trace, index: int = index) -> float:
                moved = _beam.shift(trace, np.array(delay)) * seen[index]
                return -(moved @ filled[index]) / np.linalg.norm(moved)

            bounds = delays[index] + np.array([-2.0, 2.0])
            delays[index] = optimize.minimize_scalar(misfit, bounds=bounds).x
            moved = _beam.shift(trace, delays[index]) * mask
            gains[index] = moved @ filled[index] / (moved @ moved)
    return gains[:, None] * _beam.shift(np.tile(trace, (len(gains), 1)), delays)


def hidden_errors(folder: Path, seed: int, **options: Any) -> tuple[float, float]:
    """Our squared error and the beam's, on a stretch of each sensor that neither has seen."""
    stream, reference = read(folder)
    whole = prepare(
        stream,
        inventory=folder / "stations.xml",
        onset=reference["onset_utc"],
        **RECORDINGS[folder.name],
    )
    assert whole.coordinates is not None
    sensors, time = whole.observed.shape
    length = round(HIDDEN_S * whole.rate)
    starts = np.random.default_rng(seed).integers(0, time - length, (sensors, 1))
    hidden = (np.arange(time) >= starts) & (np.arange(time) < starts + length)
    observed = np.where(hidden, np.nan, whole.observed)
    result = jd.array.fit(
        observed, sampling_rate=whole.rate, coordinates=whole.coordinates, seed=seed, **options
    )
    offsets = (whole.coordinates - whole.coordinates[0]) * whole.rate
    beam = free_beam(observed, _beam.form(observed, offsets).delays)
    ours, theirs = (np.sum((each - whole.observed)[hidden] ** 2) for each in (result.fitted, beam))
    return float(ours), float(theirs)


def direction(folder: Path, with_onset: bool, seed: int) -> str:
    stream, reference = read(folder)
    onset = reference["onset_utc"] if with_onset else None
    found = jd.array.fit(
        stream, inventory=folder / "stations.xml", onset=onset, seed=seed, progress=False
    ).summary()
    return (
        f"{format_estimate(found['back_azimuth_deg'], '°')}, "
        f"{format_estimate(found['slowness_s_per_km'], 's/km')}; f-k "
        f"{reference['fk_back_azimuth_deg']}°, catalogue "
        f"{reference['catalogue_back_azimuth_deg']}°; converged {found['converged']} with "
        f"{found['draws']} draws, R-hat {found['max_r_hat']:.3f}, ESS {found['min_ess']:.0f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds the recordings")
    parser.add_argument("--part", choices=("direction", "hidden"), help="by default, both")
    parser.add_argument("--only", default="", help="the start of one recording's name")
    parser.add_argument("--choices", type=int, default=4, help="of the hidden stretches")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for folder in (arguments.data / name for name in RECORDINGS if name.startswith(arguments.only)):
        if arguments.part != "hidden":
            for label, given in (("onset chosen", False), ("onset given", True)):
                print(
                    f"{folder.name}, {label}: {direction(folder, given, arguments.seed)}",
                    flush=True,
                )
        if arguments.part != "direction":
            # The posterior mean of the fit needs far fewer draws than the direction's interval.
            errors = np.array(
                [
                    hidden_errors(
                        folder, arguments.seed + choice, chains=2, draws=200, progress=False
                    )
                    for choice in range(arguments.choices)
                ]
            )
            print(
                f"{folder.name}, hidden samples: {np.divide(*errors.sum(axis=0)):.2f} of the "
                f"beam's squared error; by choice {np.divide(*errors.T).round(2)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
