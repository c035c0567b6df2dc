"""Where a fit runs and in what precision. Every choice by backend is made from here."""

import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from importlib.util import find_spec
from typing import Any, NamedTuple

import jax
import scipy.linalg  # noqa: F401  JAX calls SciPy's LAPACK, which must be loaded to be limited.
from threadpoolctl import ThreadpoolController

from jaxdecon._errors import InputError


class Hardware(NamedTuple):
    devices: tuple[Any, ...]
    precision: int
    batched: bool = False
    """Whether a device's jobs share a `vmap`: an accelerator's layout, which a CPU can imitate."""

    @property
    def is_cpu(self) -> bool:
        return bool(self.devices[0].platform == "cpu")


_CPU_OPTIONS = {
    # The cores are given to chains, so XLA must not split small operations between them. And it
    # must keep optimisation barriers until it has fused, or it computes a sine at each use.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    # Left to this library, a long sum would be ordered by the number of cores, and round otherwise.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Together these take a third off the time to compile, and the programs run as fast.
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}
_CURRENT: ContextVar[Hardware | None] = ContextVar("hardware", default=None)
_LOCK, _LIMITED = threading.Lock(), ExitStack()
_USERS: list[None] = []
_libraries = cache(ThreadpoolController)


def check(device: Any, precision: Any) -> None:
    """Refuse what names no device or precision on any machine. No device is touched."""
    if precision is not None and (isinstance(precision, str) or precision not in (32, 64)):
        raise InputError(f"precision must be 32 or 64, not {precision!r}.")
    if device is None or isinstance(device, jax.Device):
        return
    if not isinstance(device, str) or not re.fullmatch(r"(cpu|gpu|cuda|rocm|tpu)(:\d+)?", device):
        raise InputError(
            f"device must be 'cpu', 'gpu' or 'tpu', or one of them as in 'gpu:0', not {device!r}."
        )


def choose(device: Any = None, precision: Any = None) -> Hardware:
    """All the devices of one kind, or a single one. A TPU has only single precision."""
    check(device, precision)
    if device is None and (outer := _CURRENT.get()):  # JAX's default is now only the first.
        devices = outer.devices
    else:
        devices = _named(jax.default_device.value if device is None else device)
    on_tpu = devices[0].platform == "tpu"
    if on_tpu and precision == 64:
        raise InputError("A TPU has no double precision. Use precision 32, or device 'cpu'.")
    layout = os.environ.get("JAXDECON_LAYOUT", "")
    if layout not in ("", "accelerator"):
        raise InputError(f"JAXDECON_LAYOUT must be 'accelerator' or empty, not {layout!r}.")
    batched = bool(layout) or devices[0].platform != "cpu"
    return Hardware(devices, int(precision or (32 if on_tpu else 64)), batched)


def accelerator_expected() -> str | None:
    """Why this process seems meant to use an accelerator, if it does."""
    if os.environ.get("JAX_PLATFORMS") == "cpu":
        return None
    if os.environ.get("SLURM_JOB_GPUS") or os.environ.get("SLURM_STEP_GPUS"):
        return "this job was given a GPU"
    if os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1") and any(
        map(find_spec, ("jax_plugins", "libtpu"))
    ):
        return "JAX is installed for an accelerator"
    return None


def current() -> Hardware:
    return _CURRENT.get() or choose()


@contextmanager
def using(hardware: Hardware) -> Iterator[None]:
    """Compute there within a block. The scope belongs to a thread, so each thread enters it."""
    with ExitStack() as scopes:
        scopes.callback(_CURRENT.reset, _CURRENT.set(hardware))
        scopes.enter_context(jax.enable_x64(hardware.precision == 64))
        scopes.enter_context(jax.default_device(hardware.devices[0]))
        scopes.enter_context(_one_blas_thread())
        if not hardware.is_cpu:  # Or an accelerator would multiply matrices with 8 to 11 bits.
            scopes.enter_context(jax.default_matmul_precision("highest"))
        yield


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compiler_options() -> dict[str, Any]:
    return _known_cpu_options() if current().is_cpu else {}


@cache
def _known_cpu_options() -> dict[str, Any]:
    """XLA refuses an option that it has retired, and none of these is needed for a right answer."""

    def known(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda each: each).lower(True).compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    users = os.environ.get("XLA_FLAGS", "")
    ours = {name: value for name, value in _CPU_OPTIONS.items() if f"--{name}=" not in users}
    if known(ours):
        return ours
    return {name: value for name, value in ours.items() if known({name: value})}


def compiled(function: Callable, **options: Any) -> Callable:
    """`jax.jit` for a call from the host, with the options of the backend that is then in use."""

    @cache
    def built(is_cpu: bool) -> Callable:
        return jax.jit(function, compiler_options=compiler_options(), **options)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return built(current().is_cpu)(*arguments)

    return call


def to_host(tree: Any) -> Any:
    """As NumPy arrays in double precision, which is what the host computes in and results hold."""

    def widened(leaf: Any) -> Any:
        wide = {"f": float, "F": complex}.get(leaf.dtype.char)
        return leaf.astype(wide) if wide else leaf

    return jax.tree.map(widened, jax.device_get(tree))


def _named(device: Any) -> tuple[Any, ...]:
    if isinstance(device, jax.Device):
        return (device,)
    kind, _, index = (device or "").partition(":")
    try:
        devices = tuple(jax.local_devices(backend=kind or None))
    except RuntimeError as error:
        if not kind:
            raise InputError(f"JAX cannot start a device: {error}") from None
        raise InputError(
            f"JAX sees no {kind.upper()} on this machine. `jaxdecon devices` shows what it sees, "
            "and how to install it for an accelerator."
        ) from None
    if index and int(index) >= len(devices):
        raise InputError(f"There is no device {device}: the last is {kind}:{len(devices) - 1}.")
    return (devices[int(index)],) if index else devices


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The matrices are too small to gain from more, and results would depend on their number.

    The limit is the whole process's, so of fits in several threads the last to end lifts it.
    """
    with _LOCK:
        if not _USERS:
            _LIMITED.enter_context(_libraries().limit(limits=1))
        _USERS.append(None)
    try:
        yield
    finally:
        with _LOCK:
            _USERS.pop()
            if not _USERS:
                _LIMITED.close()
