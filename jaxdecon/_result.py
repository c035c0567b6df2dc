"""What every fit returns, and `load`, which brings one back from its file."""

import importlib
import json
import math
import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdecon import _ANALYSES
from jaxdecon._errors import InputError
from jaxdecon._origin import Origin
from jaxdecon._tree import Tree
from jaxdecon._version import __version__
from jaxdecon.io.report import _report
from jaxdecon.io.report._report import FigureSpec
from jaxdecon.io.results import _output

# These take longer to import than a small fit takes to run, so only what uses one imports it.
if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import DataTree
else:
    Figure = DataFrame = DataTree = Any

__all__ = ["DataFrame", "DataTree", "FigureSpec", "Result", "load"]

_LINE_WIDTH = 100


class Result:
    """A finished fit: its arrays, a summary, figures and tables. `print` gives the findings.

    Attributes:
        model: The `Model` behind the answer, which `jaxdecon.sample` takes. Like the next two, it
            is None on a result that was loaded, and for an analysis that has no `Model`.
        data: The scaled data that the model saw.
        draws: The fit's own draws of the model's parameters, each (chain, draw, ...).
    """

    # Each analysis has a subclass, which supplies `_rows`, `_tables` and `_figures`. It holds no
    # state but the tree, the summary and its origin, so that a result file restores all of it.
    _origin = Origin()
    model: Any = None
    data: Any = None
    draws: Any = None

    def __init__(self, tree: DataTree | Tree, summary: Mapping[str, Any]) -> None:
        self._tree = tree
        self._summary: dict[str, Any] = _plain(summary)

    @property
    def tree(self) -> DataTree:
        """Every array, in ArviZ's groups: `posterior`, `sample_stats`, `observed_data` and more."""
        if isinstance(self._tree, Tree):
            self._tree = self._tree.to_xarray()
        return self._tree

    def summary(self) -> dict[str, Any]:
        """What `--json` prints, as a new dict of plain Python values."""
        return _plain(self._summary)

    def plot(self) -> Figure:
        """All the figures of the report, in one. It needs no display; `savefig` writes it."""
        from jaxdecon.io.report._figures import stack

        return stack(self._figures())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write a netCDF file for `jaxdecon.load` and ArviZ, whole or not at all.

        As in xarray and ArviZ, an existing file is replaced unless `overwrite` is false.
        """
        from jaxdecon.io.results import _netcdf

        with _output.whole_file(Path(path), overwrite=overwrite) as draft:
            _netcdf.write(draft, self._stored(), self._summary)

    def save_folder(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write what `--out` does: result.nc, summary.json, CSV tables and report.html.

        An earlier result in the folder is replaced only with `overwrite`. Other files stay.
        """
        with _output.claimed(Path(path)):
            self._save_folder(Path(path), overwrite, {})

    def _save_folder(self, folder: Path, overwrite: bool, traces: Mapping[str, bytes]) -> None:
        """`traces` are further files, by names that `_netcdf.table_files` knows."""
        from jaxdecon.io.results import _netcdf

        _output.check_folder(folder, overwrite=overwrite)
        earlier = _netcdf.table_files(folder / _output.RESULT)
        tables = {
            _output.free_table_name(folder, stem, earlier): table
            for stem, table in self._tables().items()
        }
        files = {
            _output.free_table_name(folder, Path(name).stem, earlier, Path(name).suffix): content
            for name, content in traces.items()
        }
        page = _report.page(self._summary, self._rows(), self._figures(), tables, self._origin)
        with _output.whole_folder(folder, stale=earlier) as draft:
            _netcdf.write(draft / _output.RESULT, self._stored(), self._summary, [*tables, *files])
            (draft / _output.SUMMARY).write_text(self._json() + "\n", "utf-8")
            (draft / _output.REPORT).write_text(page, "utf-8", "replace")
            for name, table in tables.items():
                _report.write_csv(draft / name, table)
            for name, content in files.items():
                (draft / name).write_bytes(content)

    def _stored(self) -> DataTree:
        """The tree as a file holds it."""
        if not self._origin.repeat:
            return self.tree
        tree = self.tree.copy()
        tree.attrs = tree.attrs | {"origin": self._origin.to_json()}
        return tree

    def __str__(self) -> str:
        summary = self._summary
        rows = [*self._rows(), ("converged", _report.convergence(summary))]
        rows += [("warning", warning) for warning in summary["warnings"]]
        width = max(len(label) for label, _ in rows) + 4
        lines = [f"jaxdecon {summary['analysis']} ({_report.run_details(summary)})"]
        for label, text in rows:
            room = max(_LINE_WIDTH - width, 40)
            parts = textwrap.wrap(text, room, break_long_words=False, break_on_hyphens=False)
            lines.append(f"  {label}".ljust(width) + ("\n" + " " * width).join(parts))
        return "\n".join(lines)

    def __repr__(self) -> str:
        return str(self)

    def _json(self) -> str:
        return json.dumps(self._summary, indent=2, allow_nan=False)

    def _rows(self) -> list[tuple[str, str]]:
        """The main findings, each a label and its text. Convergence and warnings are added."""
        return []

    def _tables(self) -> dict[str, DataFrame]:
        """Tables by the stem of their CSV file. An index is written only if it has a name."""
        return {}

    def _figures(self) -> list[FigureSpec]:
        return []


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result back from a file.

    Args:
        path: What `Result.save` wrote, or a command's output folder.

    Returns:
        The result, of the class of its analysis.
    """
    from jaxdecon.io.results import _netcdf

    file = Path(path, _output.RESULT) if os.path.isdir(path) else Path(path)
    tree, summary = _netcdf.read(file)
    if summary["analysis"] == "scan":
        kind = importlib.import_module("jaxdecon.array").ScanResult
    elif summary["analysis"] in _ANALYSES:
        kind = importlib.import_module(f"jaxdecon.{summary['analysis']}._report._result").Result
    else:
        raise InputError(
            f"{file}: holds a result of the analysis {summary['analysis']!r}, which jaxdecon "
            f"{__version__} does not have. It was written by version {summary['version']}."
        )
    origin = Origin.from_json(tree.attrs.pop("origin", None))
    result = kind(tree, summary)
    result._origin = origin
    return result


def _plain(value: Any) -> Any:
    """A copy in the types of strict JSON, with None for a number that is not finite."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    if hasattr(value, "__array__"):
        return _plain(np.asarray(value).tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"A summary cannot hold {value!r}, of type {type(value).__name__}.")
