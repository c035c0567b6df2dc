"""A sweep from end to end: plan the runs, do those that are missing, and compare them."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxdecon._errors import InputError, require_count
from jaxdecon._sweep import _dask, _plan, _queue, _recordings, _show, _work
from jaxdecon._sweep._plan import Run
from jaxdecon._sweep._store import Store
from jaxdecon._version import __version__
from jaxdecon.io.results._output import claimed

_COLUMNS = (
    "status",
    "score",
    "score_error",
    "best",
    "converged",
    "reason",
    "result",
    "device",
    "options",
)


def sweep(
    analysis: str,
    data: Any,
    *,
    over: Mapping[str, Any],
    client: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    batch: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Fit every candidate to every recording, and score the candidates of each.

    Args:
        analysis: "array", "blind", "chirp", "pulses" or "slip".
        data: A recording, a list of them, or a dict of them by name. A recording is what `fit`
            takes, or a path or pattern of its files, or a dict with that under "data" or "file"
            and options of its own. A pandas table with a `file` column has one in each row.
        over: The values to try for each option, as in `{"order": range(1, 7)}`. With several
            options, every combination is tried.
        client: A Dask client. By default the runs are done in this process.
        out: A folder in which each run is stored as it ends. Runs that it holds are not repeated.
        overwrite: Whether to repeat them all the same.
        batch: The most runs that share a call on a device. By default it follows from the
            device's memory, or from a CPU's cores. It halves when the memory runs out.
        progress: Whether to report each run on stderr.
        **options: For every run: those of `fit`, and those that say how files are read.

    Returns:
        A row for each recording and candidate, with the columns `file`, one for each swept option,
        `status` ("done" or "failed"), `score` (higher is better), `score_error`, `best`,
        `converged`, `device`, `reason` (for a failure), `result` (its path, or without `out` the
        `Result`) and `options`. `attrs["summary"]` holds what the command's `--json` prints.

    Raises:
        InputError: The sweep cannot start. A recording that cannot be fitted only fails its runs.
    """
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")
    cluster = None if client is None else lambda: nullcontext(client)
    conduct = Conduct(cluster, None if out is None else Path(out), overwrite, batch, progress)
    return run(analysis, data, over, options, conduct)


class Conduct(NamedTuple):
    """How a sweep is run. None of it changes a result."""

    cluster: Callable[[], AbstractContextManager] | None
    """It gives a Dask client, and is started only if there is something to do."""
    out: Path | None
    overwrite: bool
    batch: int | None
    progress: bool
    command: str = ""
    """As typed, for the report."""


def run(
    analysis: str, data: Any, over: Mapping[str, Any], options: Mapping[str, Any], conduct: Conduct
) -> pd.DataFrame:
    if conduct.batch is not None:
        require_count(1, batch=conduct.batch)
    with nullcontext() if conduct.out is None else claimed(conduct.out):
        return _run(analysis, data, over, options, conduct)


def _run(
    analysis: str, data: Any, over: Mapping[str, Any], options: Mapping[str, Any], conduct: Conduct
) -> pd.DataFrame:
    started, (_, out, overwrite, _, progress, command) = time.perf_counter(), conduct
    candidates = _plan.candidates(analysis, over)
    _plan.check_names(analysis, options)
    recordings = _recordings.listed(analysis, data)
    store = None if out is None else Store(out, overwrite=overwrite)
    plans = [_plan.runs(analysis, each, candidates, options) for each in recordings]
    hooks = _plan.part(analysis, "_sweep")
    shared: dict[int, float] = {}
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    notes: list[str] = []

    def note(run: Run, result: Any, summary: Mapping[str, Any]) -> None:
        value, error = hooks.score(summary)
        found = {"status": "done", "score": value, "score_error": error, "result": result}
        found |= {"converged": summary["converged"], "device": summary.get("device")}
        rows[_identity(run)] = row = _row(run) | found
        if hasattr(hooks, "shared_error") and set(run.candidate) == {hooks.SHARED}:
            shared[id(row)] = hooks.shared_error(summary)
        notes.extend(
            each for each in summary["warnings"] if "ran on the CPU" in each and each not in notes
        )

    for plan in plans:
        for each, path, summary in _stored(store, plan, hooks, notes) if store else ():
            note(each, str(path), summary)
    missing = [[each for each in plan if _identity(each) not in rows] for plan in plans]
    total = len(recordings) * len(candidates)
    if progress:
        print(f"{total} runs, of which {len(rows)} are already done", file=sys.stderr)

    with ExitStack() as scopes:
        checkpoints = store.checkpoints if store else None
        outcomes = _outcomes(analysis, missing, options.get("device"), conduct, checkpoints, scopes)
        for each, outcome in scopes.enter_context(closing(outcomes)):
            if isinstance(outcome, _work.Failure):
                rows[_identity(each)] = _row(each) | {"reason": outcome.reason}
            else:
                note(each, str(store.keep(each, outcome)) if store else outcome, outcome._summary)
            if progress:
                name = f"{each.recording.name}, {_plan.describe(each.candidate)}"
                status = rows[_identity(each)]["status"]
                print(f"[{len(rows)}/{total}] {name}: {status}", file=sys.stderr)

    ordered = [[rows[_identity(each)] for each in plan] for plan in plans]
    common = {"analysis": analysis, "version": __version__, "seed": int(options.get("seed", 0))}
    common["seconds"] = time.perf_counter() - started
    table, summary = _compared(analysis, ordered, common, shared)
    summary["warnings"] += notes
    if store:
        origin = _show.origin(analysis, data, recordings, {"over": dict(over), **options}, command)
        store.conclude(table, summary, origin)
    table.attrs["summary"] = summary
    return table


def _stored(store: Store, plan: list[Run], hooks: Any, notes: list[str]) -> list[tuple]:
    """The runs of one recording that are done, with their files and summaries.

    Those with an earlier release's score stay only if all do, as the two cannot be ranked together.
    """
    done = [(run, *earlier) for run in plan if (earlier := store.earlier(run))]
    outdated = getattr(hooks, "outdated", lambda _: None)
    if not (old := [each for each in done if outdated(each[2])]):
        return done
    name, score = plan[0].recording.name, outdated(old[0][2])
    if len(old) == len(plan):
        notes.append(f"{name}: an earlier release made its runs, whose score is {score}.")
        return done
    for run, *_ in old:
        kept = store.set_aside(run)
    notes.append(
        f"{name}: an earlier release scored {len(old)} of its runs by {score}, so they were run "
        f"again. Its results are in {kept}."
    )
    return [each for each in done if not outdated(each[2])]


def _outcomes(
    analysis: str,
    missing: list[list[Run]],
    device: Any,
    conduct: Conduct,
    checkpoints: Path | None,
    scopes: ExitStack,
) -> Generator[tuple[Run, Any], None, None]:
    if not any(missing):
        return
    place: _queue.Place
    if conduct.cluster is None:
        place, usual = _queue.Here(), _work.usual_batch(device)
    else:
        workers = _dask.Workers(scopes.enter_context(conduct.cluster()))
        place = scopes.enter_context(closing(workers))
        usual, visible = workers.survey(device, conduct.out and conduct.out.absolute())
        usual = min(usual, -(-sum(map(len, missing)) // workers.threads()))
        if checkpoints and not visible:
            checkpoints = None
            warnings.warn(
                f"The workers do not see {conduct.out}, so a run whose worker dies starts again.",
                stacklevel=1,
            )
    groups = (group for runs in missing if runs for group in _work.groups(analysis, runs))
    shares = hasattr(_plan.part(analysis, "_sweep"), "share")
    size = conduct.batch or usual
    yield from _queue.outcomes(groups, place, size, shares=shares, checkpoints=checkpoints)


def _identity(run: Run) -> tuple[str, str]:
    return run.recording.name, _plan.describe(run.candidate)


def _row(run: Run) -> dict[str, Any]:
    """As it stands for a run that failed."""
    options = {name: _plan.shown(value) for name, value in run.candidate.items()}
    empty = dict.fromkeys(("score", "score_error", "converged", "reason", "result", "device"))
    return {"file": run.recording.name, "options": options, "status": "failed"} | empty


def _compared(
    analysis: str,
    files: Sequence[list[dict[str, Any]]],
    common: dict[str, Any],
    shared: dict[int, float],
) -> tuple[pd.DataFrame, dict[str, Any]]:
    scored = ([row for row in rows if row["score"] is not None] for rows in files)
    winners = [max(rows, key=lambda row: row["score"]) for rows in scored if rows]
    best = {row["file"]: row["options"] for row in winners}
    runs = [row for rows in files for row in rows]
    summary = common | {
        "device": ", ".join(sorted({row["device"] for row in runs} - {None})) or None,
        "converged": all(row["converged"] for row in runs),
        "warnings": list(_warnings(files, winners, shared)),
        "score": _plan.part(analysis, "_sweep").SCORE,
        "runs": [row if isinstance(row["result"], str) else row | {"result": None} for row in runs],
        "best": best,
    }
    table = pd.DataFrame(
        [row | row["options"] | {"best": row["options"] == best.get(row["file"])} for row in runs],
        columns=["file", *runs[0]["options"], *_COLUMNS],
        dtype=object,
    )
    inferred = {name: table[name].infer_objects() for name in ("file", *runs[0]["options"])}
    types = {"score": float, "score_error": float, "best": bool, "converged": "boolean"}
    return table.assign(**inferred).astype(types), summary


def _warnings(
    files: Sequence[list[Any]], winners: Sequence[Any], shared: dict[int, float]
) -> Iterable[str]:
    """`shared` has, by a row's identity, the part of its error that cancels against its rivals'."""
    runs = [row for rows in files for row in rows]
    if failed := sum(row["status"] == "failed" for row in runs):
        yield f"{failed} of {len(runs)} runs failed. The table gives the reasons."
    if loose := sum(row["converged"] is False for row in runs):
        yield f"{loose} of {len(runs)} runs did not converge, so their scores are rough."
    if unscored := sum(row["status"] == "done" and row["score"] is None for row in runs):
        yield f"{unscored} of {len(runs)} runs have no score, as their method gives none."
    by_file = {rows[0]["file"]: rows for rows in files}
    for winner in (each for each in winners if each["score_error"] is not None):
        close = [
            _plan.describe(row["options"])
            for row in by_file[winner["file"]]
            if row is not winner
            and None not in (row["score"], row["score_error"])
            and (winner["score"] - row["score"]) ** 2
            < 4
            * sum(each["score_error"] ** 2 - shared.get(id(each), 0) ** 2 for each in (winner, row))
        ]
        if close:
            yield (
                f"{winner['file']}: the best score is within two Monte Carlo errors of that of "
                f"{'; '.join(close)}."
            )
