"""The result of a scan."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from jaxdecon import _result
from jaxdecon._estimates import format_bearing
from jaxdecon._numbers import format_band, format_number, format_span
from jaxdecon._result import DataFrame, FigureSpec

_MOST_PRINTED = 30


class ScanResult(_result.Result):
    """`summary()["detections"]` lists what was found, and `tree["windows"]` has every window."""

    @property
    def times(self) -> NDArray:
        """Of each window's middle, in seconds from the record's first sample."""
        return self.tree["windows"].dataset["time"].values

    @property
    def f_statistic(self) -> NDArray:
        """Of each window's strongest beam."""
        return self.tree["windows"].dataset["f_statistic"].values

    def _rows(self) -> list[tuple[str, str]]:
        summary = self._summary
        detections, decimals = summary["detections"], int(summary["window_s"] < 20)
        decimals += 2 * (summary["window_s"] < 1)

        def span(*times: Any) -> str:
            start, end = (
                each if isinstance(each, str) else round(each, decimals) for each in times
            )
            return format_span(start, end, decimals)

        rows = [
            ("record", f"{len(summary['sensors'])} sensors, {span(*summary['record'])}"),
            ("band", format_band(*summary["band_hz"])),
            (
                "windows",
                f"{summary['windows']:,} of {format_number(summary['window_s'])} s, each with "
                f"{summary['beams']:,} beams up to "
                f"{format_number(summary['max_slowness_s_per_km'])} s/km",
            ),
            (
                "threshold",
                f"F about {summary['f_threshold']:.1f}, for "
                f"{format_number(summary['false_alarms_per_day'])} false alarms a day",
            ),
        ]
        if noise := summary["coherent_noise"]:
            speed = format_number(noise["slowness_s_per_km"], 2)
            wave = f"{noise['back_azimuth_deg']:.0f}° at {speed} s/km"
            rows.append(("steady noise", f"{noise['share']:.0%} of it comes from {wave}"))
        ranked = sorted(range(len(detections)), key=lambda at: -detections[at]["f_statistic"])
        more = f", of which these are the {_MOST_PRINTED} strongest" * (len(ranked) > _MOST_PRINTED)
        rows.append(("detections", f"{len(ranked) or 'none'}{more}"))
        for at in sorted(ranked[:_MOST_PRINTED]):
            each = detections[at]
            when = span(each["start"], each["end"])
            rows.append((f"  {at + 1}", f"{when}, F {each['f_statistic']:.1f}"))
            for label, found in (("", each), ("fit: ", each.get("fit"))):
                if found and found["back_azimuth_deg"]:
                    speed = format_number(1 / found["slowness_s_per_km"]["mean"])
                    bearing = format_bearing(found["back_azimuth_deg"])
                    rows.append(("", f"{label}from {bearing} at {speed} km/s"))
        return rows

    def _tables(self) -> dict[str, DataFrame]:
        from jaxdecon.array._scan._report import _export

        return _export.tables(self.tree, self._summary)

    def _figures(self) -> list[FigureSpec]:
        from jaxdecon.array._scan._report import _plot

        return _plot.figures(self.tree, self._summary)

    def _save_folder(self, folder: Path, overwrite: bool, traces: Mapping[str, bytes]) -> None:
        from jaxdecon.array._scan._report import _export

        super()._save_folder(folder, overwrite, _export.files(self.tree, self._summary))
