"""The real array recordings: direction, convergence, and prediction of hidden samples.

python -m experiments.studies.array.real DATA/array [--part direction|dozens|hidden]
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
from experiments.studies.array.study import turn
from jaxdecon._estimates import format_estimate
from jaxdecon.array._prepare import _beam, _files
from jaxdecon.array._prepare._recording import prepare

RECORDINGS = {
    "yka_2012_okhotsk": {"duration": 30.0, "band": (0.5, 3.0)},
    "grf_1991_kuril": {"duration": 30.0, "band": (0.5, 3.0)},
    "ktk_1988_semipalatinsk": {"duration": 14.0, "band": (1.0, 8.0)},
}
"""With the window and band in which samples are hidden."""
HIDDEN_S = 3.0
BRIEF = {"chains": 2, "draws": 100, "progress": False}
"""A mean prediction needs no long chains."""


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


def dozens(folder: Path, seed: int) -> str:
    """Twenty random sets of twelve of a network's stations."""
    stream, reference = read(folder)
    random, errors = np.random.default_rng(seed), []
    for _ in range(20):
        some = obspy.Stream([stream[int(i)] for i in random.choice(len(stream), 12, False)])
        found = jd.array.fit(some, inventory=folder / "stations.csv", progress=False).summary()
        error = turn(found["back_azimuth_deg"]["mean"], reference["fk_back_azimuth_deg"])
        errors.append((abs(error), found["converged"], len(found["sensor_faults"])))
    error, converged, faults = np.array(errors).T
    return (
        f"{(error <= 7).sum()} of 20 within 7° of f-k on all stations (worst {error.max():.1f}°), "
        f"{converged.sum():.0f} converged, {faults.sum():.0f} sensors called faulty"
    )


def direction(folder: Path, seed: int) -> str:
    given = _files.load(list(folder.glob("waveforms.*")), stations=folder / "stations.csv")
    found = jd.array.fit(given.data, **given.options, seed=seed, progress=False).summary()
    return (
        f"{format_estimate(found['back_azimuth_deg'], '°')}, "
        f"{format_estimate(found['slowness_s_per_km'], 's/km')}; converged {found['converged']} "
        f"with {found['draws']} draws; {len(found['arrivals']) - len(found['sensors'])} echoes; "
        f"faults {found['sensor_faults']}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds the recordings")
    parser.add_argument("--part", choices=("direction", "dozens", "hidden"), help="by default, all")
    parser.add_argument("--only", default="", help="the start of one recording's name")
    parser.add_argument("--choices", type=int, default=4, help="of the hidden stretches")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for folder in sorted(
        path.parent for path in arguments.data.rglob(f"{arguments.only}*/waveforms.*")
    ):
        if arguments.part in (None, "direction"):
            print(f"{folder.name}: {direction(folder, arguments.seed)}", flush=True)
        if arguments.part in (None, "dozens") and folder.name.startswith("xr"):
            print(f"{folder.name}, dozens: {dozens(folder, arguments.seed)}", flush=True)
        if arguments.part in (None, "hidden") and folder.name in RECORDINGS:
            errors = np.array(
                [
                    hidden_errors(folder, arguments.seed + choice, **BRIEF)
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
