"""From the user's data and options to a checked recording at unit power, with its beam."""

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._prepare import _beam, _options, _recording
from jaxdecon.array._prepare._beam import Beam
from jaxdecon.array._prepare._options import Options, Reading
from jaxdecon.array._prepare._recording import Recording

_ODD_GAIN = 4.0
_THINNEST = 1e-3
"""The least width of an array, as a share of its length, that can give a direction."""


class Scaled(NamedTuple):
    """A recording at unit power."""

    observed: NDArray
    """NaN in gaps."""
    scales: NDArray
    """For each sensor, like `means`."""
    means: NDArray
    rate: float
    offsets: NDArray | None
    """Position from the reference sensor times the sampling rate: samples of delay per s/km."""
    apart: NDArray
    """Which sensors have a scale of their own."""

    @property
    def points(self) -> bool:
        """Whether the sensors have positions that span a plane."""
        if self.offsets is None or len(self.offsets) < 3:
            return False
        length, width = np.linalg.svd(self.offsets - self.offsets.mean(axis=0), compute_uv=False)
        return bool(width > _THINNEST * length)

    def restored(self, values: NDArray) -> NDArray:
        """(..., sensor, time) values in the user's units."""
        return values * self.scales[:, None] + self.means[:, None]


class Problem(NamedTuple):
    """A recording and a model, ready for either preset."""

    recording: Recording
    scaled: Scaled
    beam: Beam
    options: Options

    def tell(self, *choices: str) -> None:
        """Show what was chosen for the user."""
        if self.options.progress and choices:
            print(*choices, sep="\n", file=sys.stderr)


def prepare(data: Any, reading: Reading, options: Options) -> Problem:
    """Check the arguments of `fit`, and choose the samples that they leave open."""
    options = _options.checked(options)
    recording = _recording.prepare(data, **reading._asdict())
    _options.check_size(options, recording.observed.shape, options.lags)
    scaled = scale(recording)
    problem = Problem(recording, scaled, _beam.form(scaled.observed, scaled.offsets), options)
    problem.tell(*recording.chosen)
    return problem


def scale(recording: Recording) -> Scaled:
    """One scale serves all sensors but those with an odd gain. Only clear offsets are removed."""
    peak = np.nanmax(np.abs(recording.observed))
    values = recording.observed / peak
    means, sizes = np.nanmean(values, axis=1), np.nanstd(values, axis=1)
    means *= np.any(np.abs(means) > 0.3 * sizes)
    typical = np.median(sizes)
    apart = np.abs(np.log(sizes / typical)) > np.log(_ODD_GAIN)
    scales = np.where(apart, sizes, typical)
    values = (values - means[:, None]) / scales[:, None]
    size = np.sqrt(np.nanmean(values**2))
    places = recording.coordinates
    offsets = None if places is None else (places - places[0]) * recording.rate
    # Rounded, so that a change of units leaves no trace in the last bits for the chains to amplify.
    values = (values / size * 2**20).round() / 2**20
    return Scaled(values, scales * size * peak, means * peak, recording.rate, offsets, apart)
