"""What every analysis's `simulate` returns."""

from typing import Any, NamedTuple

from numpy.typing import NDArray


class Simulation(NamedTuple):
    """The `data`, the `options` with which `fit(data, **options)` runs, and the `truth`."""

    data: NDArray
    options: dict[str, Any]
    truth: dict[str, Any]
