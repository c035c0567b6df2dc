"""Write files whole or not at all, and replace an earlier result only when asked to.

A file is drafted in a hidden folder on the same file system, and then renamed into place.
"""

import os
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from jaxdecon._errors import InputError

RESULT, SUMMARY, REPORT = "result.nc", "summary.json", "report.html"
_LOCK = ".jaxdecon-lock"


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of an output folder. The claim ends with the process, however it ends.

    A folder that was made for the claim, and is still empty, is removed again.
    """
    import filelock

    check_folder(folder, overwrite=True)
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    # Some network file systems have no locks. The check before writing is then the only guard.
    with _explained(folder), suppress(NotImplementedError):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{folder}: another run is writing its result here. Choose another folder, or "
                "wait for it to end."
            ) from None
    try:
        yield
    finally:
        with suppress(OSError):
            os.unlink(folder / _LOCK)
        lock.release()
        with suppress(OSError):
            for each in made:
                each.rmdir()


@contextmanager
def whole_file(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a path to write. The file moves to `path` if the block ends without an error."""
    with _explained(path):
        target = Path(os.path.realpath(path))  # Write through a link, as `open` would.
        _require_file_or_nothing(path)
        if target.exists() and not overwrite:
            raise InputError(f"{path}: already exists. Pass overwrite=True to replace it.")
        with _drafts(target.parent) as drafts:
            yield drafts / target.name
            _flush(drafts / target.name)
            os.replace(drafts / target.name, target)


@contextmanager
def whole_folder(folder: Path, *, stale: Collection[str] = ()) -> Iterator[Path]:
    """Yield a folder to fill. Its files move into `folder` only when all have been written.

    The files of `folder` named in `stale` are then removed, unless they were replaced.
    """
    with _explained(folder), _drafts(folder) as drafts:
        yield drafts
        names = {draft.name for draft in drafts.iterdir()}
        for name in names:
            _require_file_or_nothing(folder / name)
            _flush(drafts / name)
        for old in list(folder.iterdir()):
            if old.name in stale and old.name not in names and old.is_file():
                old.unlink()
        # The result file goes first: it lists the tables, so a later run can always find them.
        for name in sorted(names, key=lambda name: name != RESULT):
            os.replace(drafts / name, folder / name)


def check_folder(folder: Path, *, overwrite: bool) -> None:
    """Refuse an output folder that could not take a result. Nothing is created."""
    with _explained(folder):
        existing = next(
            each for each in (folder, *folder.parents) if each.exists() or each.is_symlink()
        )
        if not existing.is_dir():
            raise InputError(f"{existing}: is not a folder, so the result cannot go in it.")
        for name in (RESULT, SUMMARY, REPORT):
            _require_file_or_nothing(folder / name)
            if (folder / name).exists() and not overwrite:
                raise InputError(
                    f"{folder}: already holds a result ({name}). Choose another folder, or "
                    "replace it with --overwrite (overwrite=True in Python)."
                )
        with _drafts(existing):
            pass


def free_table_name(folder: Path, stem: str, earlier: Collection[str], suffix: str = ".csv") -> str:
    """The name stem.csv, or stem-2.csv and so on where a file of the user's own has that name.

    `earlier` names the tables of the result that is being replaced.
    """
    names = (stem + (f"-{number}" if number > 1 else "") + suffix for number in count(1))
    return next(name for name in names if name in earlier or not os.path.lexists(folder / name))


@contextmanager
def _drafts(folder: Path) -> Iterator[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".jaxdecon-", dir=folder) as drafts:
        yield Path(drafts)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"{path}: cannot be written: {cause}.") from error


def _require_file_or_nothing(path: Path) -> None:
    if path.exists() and not path.is_file():
        kind = "a folder" if path.is_dir() else "a device or pipe"
        raise InputError(f"{path}: is {kind}, where a file has to be written.")


def _flush(path: Path) -> None:
    """Or a power cut just after the renaming could leave an empty file under the real name."""
    with open(path, "r+b") as file:
        os.fsync(file.fileno())
