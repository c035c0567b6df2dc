"""The persistent compilation cache. Only the command turns it on, never an import."""

import os
import tempfile
import warnings

import platformdirs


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
    # A damaged entry or a full disk only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _writable(folder: str) -> bool:
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)  # Its contents are run, so they are private.
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False
