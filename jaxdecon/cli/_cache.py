"""The persistent compilation cache. Only the command turns it on, never an import."""

import os
import re
import tempfile
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

_MOST_BYTES = 10**9


def enable() -> None:
    """Keep compiled programs between runs, or do without where the folder cannot be written."""
    import jax

    default = os.path.join(platformdirs.user_cache_dir("jaxdecon", appauthor=False), "jax")
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", default)
    usable = bool(folder) and ("://" in folder or _writable(folder))
    jax.config.update("jax_compilation_cache_dir", folder if usable else None)
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        # JAX's own threshold of a second would leave out a fit's several smaller programs.
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    # A full disk only costs a compilation.
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    _replace_damaged(Path(folder))
    if usable and folder == default:  # A folder of the user's choice may serve other programs.
        trim(Path(folder), _MOST_BYTES)


def trim(folder: Path, most_bytes: int) -> None:
    """Remove the entries that were used longest ago.

    JAX's own limit locks the folder at each read, and fails on entries written without it.
    """
    with suppress(OSError):  # Another command may be trimming too.
        entries = [(path.stat(), path) for path in folder.glob("*-cache")]
        entries.sort(key=lambda entry: -max(entry[0].st_atime, entry[0].st_mtime))
        for status, path in entries:
            most_bytes -= status.st_size
            if most_bytes < 0:
                path.unlink()


def _replace_damaged(folder: Path) -> None:
    """JAX warns of an entry that it cannot read, and writes it again only if it is gone."""
    reading, show = "Error reading persistent compilation cache", warnings.showwarning

    def remove(message: Warning | str, *place: Any, **more: Any) -> None:
        if not (found := re.match(rf"{reading} entry for '(.*?)'", str(message))):
            return show(message, *place, **more)
        for path in folder.glob(f"{found[1]}-*-cache"):
            with suppress(OSError):
                try:
                    zlib.decompress(path.read_bytes())
                except zlib.error:
                    path.unlink()

    warnings.filterwarnings("always", reading)
    warnings.showwarning = remove


def _writable(folder: str) -> bool:
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)  # Its contents are run, so they are private.
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False
