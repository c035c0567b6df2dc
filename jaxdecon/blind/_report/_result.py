"""The result of a blind deconvolution."""

import numpy as np
from numpy.typing import NDArray

from jaxdecon import _result
from jaxdecon._estimates import format_estimate
from jaxdecon.blind._model import _wavelets
from jaxdecon.io.report._report import FigureSpec

_PRINTED = 8
"""A wavelet with more coefficients than this is left to the table and the figure."""
_TABLED = 2**21
"""More innovations than this are left to the result file and the deconvolved traces."""


class Result(_result.Result):
    """Centred data[t] ≈ Σ wavelet[j] · innovations[t + origin − j], `origin` as in the summary."""

    @property
    def wavelet(self) -> NDArray:
        """(lag): at unit norm."""
        return self.tree["estimates"].dataset["wavelet"].values

    @property
    def innovations(self) -> NDArray:
        """In the data's shape and units. NaN in gaps, and zero in mutes and constant traces."""
        return self.tree["estimates"].dataset["innovations"].values

    def _rows(self) -> list[tuple[str, str]]:
        summary = self._summary
        units = "s" if "sampling_rate" in self.tree["observed_data"].attrs else "samples"
        method, (start, end) = summary["method"], summary["window"]
        if method == "likelihood":
            method += f", {summary['model']} model"
        rows = [
            ("method", method + (", paper preset" if summary["preset"] == "paper" else "")),
            ("traces", f"{summary['traces']}, from {start:.10g} to {end:.10g} {units}"),
            ("order", str(summary["order"])),
        ]
        if len(self.wavelet) <= _PRINTED:
            errors = [f" ± {sd:.2g}" for sd in summary["wavelet_sd"] or []] or [""] * _PRINTED
            pairs = zip(self.wavelet, errors, strict=False)
            rows.append(("wavelet", ", ".join(f"{value:z.4f}{error}" for value, error in pairs)))
        if "phase_deg" in summary:
            given = f", given as {summary['phase']}" if summary.get("phase") else ""
            rows.append(("phase", format_estimate(summary["phase_deg"], "°") + given))
        inside = int((np.abs(_wavelets.roots(self.wavelet)) < 1).sum())
        sides = f"no: {inside} of {summary['order']} roots inside the unit circle"
        verdict = "yes" if summary["identifiable"] else "NO"
        rows += [
            ("minimum phase", "yes" if summary["minimum_phase"] else sides),
            (
                "innovations",
                "skewness {skewness:z.2f}, excess kurtosis {kurtosis:z.2f}".format(**summary),
            ),
            (
                "identifiable",
                f"{verdict} (test of Gaussianity: p = {summary['gaussian_p_value']:.2g})",
            ),
        ]
        if "imaginary_ratio" in summary:
            rows.append(("imaginary part", f"{summary['imaginary_ratio']:.2g} of the real part"))
        return rows

    def _tables(self) -> dict[str, _result.DataFrame]:
        import pandas as pd

        estimates = self.tree["estimates"].to_dataset()
        timed = "sampling_rate" in self.tree["observed_data"].attrs
        columns = [name for name in estimates if estimates[name].dims == ("lag",)]
        tables = {"wavelet": estimates[columns].to_dataframe()}
        if "phase" in estimates:
            tables["phase"] = estimates[["phase", "phase_sd"]].to_dataframe()
        if "orders" in self._summary:
            tables["orders"] = pd.DataFrame(self._summary["orders"])
        if self.innovations.size <= _TABLED:
            rows = np.atleast_2d(self.innovations)
            names = [f"trace_{n}" for n in range(len(rows))] if len(rows) > 1 else ["innovation"]
            times = estimates["time"].values
            index = (
                pd.Index(times, name="time_s")
                if timed
                else pd.RangeIndex(len(times), name="sample")
            )
            tables["innovations"] = pd.DataFrame(rows.T, index, names)
        return tables

    def _figures(self) -> list[FigureSpec]:
        from jaxdecon.blind._report import _plot

        return _plot.figures(self.tree, self._summary)
