"""Time each kind of reader on a file, and on one ten times as long.

python -m experiments.benchmarks.reading
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import segyio
import soundfile
from numpy.typing import NDArray
from scipy.io import savemat

from experiments.benchmarks.common import Finding, state
from jaxdecon.io.signals._samples import read_series
from jaxdecon.io.signals._traces import read_traces
from jaxdecon.slip import read_network

_MOST = 12
# Even the shorter files must outgrow the processor's caches, or those would be what is measured.


def table(path: Path, values: NDArray) -> None:
    times = pd.date_range("2020-01-01", periods=len(values), freq="10ms")
    pd.DataFrame({"time": times, "x": values}).to_csv(path, index=False)


def complex_text(path: Path, values: NDArray) -> None:
    np.savetxt(path, values * (1 + 1j))


def hdf5(path: Path, values: NDArray) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=values, compression="gzip")


def segy(path: Path, values: NDArray) -> None:
    segyio.tools.from_array2D(str(path), values.reshape(-1, 500).astype("f4"))


def tenv3(path: Path, values: NDArray) -> None:
    row = (
        "S{:03d} 01JUN16 2001.4565 {} 1 6 -121.8 0 {:.6f} 0 0.3 0 0.3 0"
        + " 0.001" * 6
        + " 44 -121 9\n"
    )
    path.write_text(
        "".join(row.format(n // 2000, 52000 + n % 2000, x / 1e3) for n, x in enumerate(values))
    )


_KINDS: dict[str, tuple[Callable, Callable, int]] = {
    "dated.csv": (table, read_series, 20_000),
    "complex.txt": (complex_text, read_series, 20_000),
    "positions.tenv3": (tenv3, read_network, 10_000),
    "gather.sgy": (segy, read_traces, 5_000_000),
    "sound.flac": (lambda path, x: soundfile.write(path, x / 9, 8000), read_series, 500_000),
    "radio.cf32": (lambda path, x: x.astype("f4").tofile(path), read_series, 5_000_000),
    "arrays.mat": (
        lambda path, x: savemat(path, {"x": x}, do_compression=True),
        read_series,
        200_000,
    ),
    "arrays.h5": (hdf5, read_series, 200_000),
}


def findings(folder: Path) -> Iterator[Finding]:
    for name, (write, read, count) in _KINDS.items():
        seconds = []
        for size in (count, 10 * count):
            write(folder / name, np.random.default_rng(0).normal(size=size))
            clock = [time.process_time()]
            for _ in range(3):
                read(folder / name)
                clock.append(time.process_time())
            seconds.append(np.diff(clock).min())
        ratio = seconds[1] / seconds[0]
        yield (
            f"{name}: {10 * count:,} samples take {seconds[1]:.2f} s, {ratio:.1f} times a tenth of "
            f"them (target: {_MOST})",
            ratio <= _MOST,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(state(findings(Path(scratch))))
