"""A sweep's folder: a result file for each finished run, then the table, summary and report."""

import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from jaxdecon._errors import InputError
from jaxdecon._origin import Origin
from jaxdecon._sweep import _show
from jaxdecon._sweep._plan import Run
from jaxdecon.io.report import _report
from jaxdecon.io.results import _netcdf, _output

RUNS, TABLE = "runs", "sweep.csv"


class Store:
    def __init__(self, folder: Path, *, overwrite: bool) -> None:
        """Refuses a folder that cannot be written, or whose summary is not a sweep's."""
        self.folder, self._overwrite = folder, overwrite
        continued = _holds_sweep(folder)
        _output.check_folder(folder, overwrite=overwrite or continued)
        _output.check_folder(folder / RUNS, overwrite=True)
        if (folder / TABLE).exists() and not (overwrite or continued):
            raise InputError(f"{folder}: already holds a {TABLE}. Choose another folder.")
        self.checkpoints = folder.absolute() / "checkpoint"
        for each in self.checkpoints.glob("run-" + "[0-9a-f]" * 16) if overwrite else ():
            shutil.rmtree(each, ignore_errors=True)
        # By key alone, so that a recording that was moved or renamed is still known.
        self._kept = {path.suffixes[0][1:]: path for path in (folder / RUNS).glob("*.*.nc")}

    def earlier(self, run: Run) -> tuple[Path, dict[str, Any]] | None:
        """The file and summary of a run that is done. One that is damaged is done again."""
        path = None if self._overwrite else self._kept.get(run.key[:16])
        try:
            return None if path is None else (path.absolute(), _netcdf.read(path)[1])
        except InputError as error:
            if "Upgrade jaxdecon" in str(error):
                raise
            return None

    def set_aside(self, run: Run) -> str:
        """Make room for a run to be done again. Returns the folder that now has its old result."""
        path, folder = self._kept.pop(run.key[:16]), self.folder / RUNS / "earlier"
        folder.mkdir(exist_ok=True)
        path.replace(folder / path.name)
        return f"{RUNS}/{folder.name}"

    def keep(self, run: Run, result: Any) -> Path:
        path = self._kept.get(run.key[:16], self.folder / RUNS / run.file_name)
        result.save(path)
        return path.absolute()

    def conclude(self, table: pd.DataFrame, summary: Mapping[str, Any], origin: Origin) -> None:
        flat = table.drop(columns="options").assign(
            result=[path and f"{RUNS}/{Path(path).name}" for path in table["result"]]
        )
        titled = {**summary, "analysis": f"sweep of {summary['analysis']}"}
        page = _report.page(
            titled, _show.rows(summary), _show.figures(summary), {TABLE: flat}, origin
        )
        stale = [_output.RESULT, *_netcdf.table_files(self.folder / _output.RESULT)]
        with _output.whole_folder(self.folder, stale=stale) as draft:
            _report.write_csv(draft / TABLE, flat)
            (draft / _output.SUMMARY).write_text(_show.as_json(summary) + "\n", "utf-8")
            (draft / _output.REPORT).write_text(page, "utf-8", "replace")
        with suppress(OSError):
            self.checkpoints.rmdir()


def _holds_sweep(folder: Path) -> bool:
    try:
        return "runs" in json.loads((folder / _output.SUMMARY).read_bytes())
    except (OSError, ValueError, TypeError):
        return False
