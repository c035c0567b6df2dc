"""A scan's files: the table of detections, QuakeML picks, and events for a sweep to fit."""

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import obspy
import pandas as pd
import xarray as xr
from obspy.core import event as quakeml
from obspy.geodetics import degrees2kilometers

_STATIONS = "event-stations.csv"
_MINISEED_ID = re.compile(r"\w{0,2}\.\w{1,5}\.\w{0,2}\.\w{0,3}", re.ASCII)
_ESTIMATES = ("back_azimuth_deg", "slowness_s_per_km", "velocity_km_s")


def tables(tree: xr.DataTree, summary: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    found = summary["detections"]
    columns: dict[str, list] = {"detection": list(range(1, len(found) + 1))}
    columns |= {name: [each[name] for each in found] for name in ("start", "peak", "end")}
    columns |= _estimates(found, "")
    columns |= {name: [each[name] for each in found] for name in ("f_statistic", "p_value")}
    if any("fit" in each for each in found):
        fits = [each["fit"] or {} for each in found]
        columns |= _estimates(fits, "fit_")
        columns["fit_converged"] = [each.get("converged") for each in fits]
    return {"detections": pd.DataFrame(columns)}


def _estimates(found: list[dict[str, Any]], prefix: str) -> dict[str, list]:
    return {
        prefix + name + suffix: [(each.get(name) or {}).get(part, np.nan) for each in found]
        for name in _ESTIMATES
        for part, suffix in (("mean", ""), ("lower", "_lower"), ("upper", "_upper"))
    }


def files(tree: xr.DataTree, summary: Mapping[str, Any]) -> dict[str, bytes]:
    """Each event has its own file, so that the folder can move, and a fit need not read days."""
    found = {"picks.xml": _picks(tree, summary)}
    manifest = pd.DataFrame(columns=["file", "stations", "onset", "duration", "band"])
    if "events" in tree:
        events, rate = tree["events"].dataset, summary["sampling_rate_hz"]
        used = tree["constant_data"].dataset.sel(sensor=events["used_sensor"].values)
        ids, reach = used["id"].values.tolist(), -float(events["lag"][0])
        dated = summary["origin"] is not None and all(map(_MINISEED_ID.fullmatch, ids))
        for index, number in enumerate(events["event"].values):
            values, onset = events["waveforms"].values[index], reach
            name, buffer = f"event-{number:04d}.{'mseed' if dated else 'npz'}", io.BytesIO()
            if dated:
                onset = obspy.UTCDateTime(summary["origin"]) + float(events["onset"][index])
                _stream(values, ids, onset - reach, rate).write(buffer, "MSEED", reclen=512)
            else:
                np.savez(buffer, data=values, sampling_rate=rate, sensors=ids)
            found[name] = buffer.getvalue()
            band = "{:g} {:g}".format(*summary["band_hz"])
            manifest.loc[index] = [name, _STATIONS, str(onset), reach, band]
        stations = pd.DataFrame(used["coordinates"].values, ids, ["east_km", "north_km"])
        found[_STATIONS] = stations.to_csv(index_label="station").encode()
    return found | {"manifest.csv": manifest.to_csv(index=False).encode()}


def _stream(
    values: np.ndarray, ids: list[str], start: obspy.UTCDateTime, rate: float
) -> obspy.Stream:
    stream = obspy.Stream()
    for row, name in zip(values, ids, strict=True):
        trace = obspy.Trace(np.ma.masked_invalid(row), {"starttime": start, "sampling_rate": rate})
        trace.id = name
        stream += trace.split()
    return stream


def _picks(tree: xr.DataTree, summary: Mapping[str, Any]) -> bytes:
    """An event with one pick for each detection, at the sensor nearest the array's centre."""
    sensors, catalog = tree["constant_data"].dataset, quakeml.Catalog()
    places = sensors["coordinates"].values
    name = str(sensors["id"].values[np.hypot(*(places - places.mean(axis=0)).T).argmin()])
    codes = name.split(".") if name.count(".") == 3 else ["", name]
    for each in summary["detections"]:
        pick = quakeml.Pick(
            time=obspy.UTCDateTime(each["start"]),
            waveform_id=quakeml.WaveformStreamID(*codes),
            evaluation_mode="automatic",
            comments=[quakeml.Comment(text="F {f_statistic:.1f}, p {p_value:.2g}".format(**each))],
        )
        # QuakeML's slowness is in seconds a degree.
        for field, key, unit in (
            ("backazimuth", "back_azimuth_deg", 1.0),
            ("horizontal_slowness", "slowness_s_per_km", degrees2kilometers(1.0)),
        ):
            if (found := each[key]) is not None:
                pick[field] = unit * found["mean"]
                pick[f"{field}_errors"] = quakeml.QuantityError(
                    lower_uncertainty=unit * (found["mean"] - found["lower"]),
                    upper_uncertainty=unit * (found["upper"] - found["mean"]),
                    confidence_level=95,
                )
        catalog.append(quakeml.Event(picks=[pick]))
    buffer = io.BytesIO()
    catalog.write(buffer, "QUAKEML")
    return buffer.getvalue()
