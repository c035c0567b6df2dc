"""From a recording to the scaled problem that the default sampler solves."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from jaxdecon.array._infer._start import Wave
from jaxdecon.array._model import _priors
from jaxdecon.array._model._filters import REACH
from jaxdecon.array._model._state import Problem, tap_count
from jaxdecon.array._prepare._beam import Beam, dominant_period, steer
from jaxdecon.array._prepare._recording import Recording
from jaxdecon.array._prepare._settings import Settings

NOISE_ORDER = 6
_FLOOR = 0.08
"""The noise spectrum is taken to be nowhere below this share of its mean."""
_STRETCHES = (1, 2, 4, 8, 16, 24, 48)
"""Few counts are allowed, so that recordings of one size share a compilation."""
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


class Case(NamedTuple):
    """A recording and a model, ready for either preset's sampler."""

    recording: Recording
    scaled: Scaled
    beam: Beam
    waves: list[Wave]
    lags: tuple[int, int]
    settings: Settings
    width: int
    """The autoregression is padded to this order."""


def scale(recording: Recording) -> Scaled:
    """One scale serves all sensors but those with an odd gain. Only clear offsets are removed."""
    peak = np.nanmax(np.abs(recording.observed))
    values = recording.observed / peak
    means, sizes = np.nanmean(values, axis=1), np.nanstd(values, axis=1)
    means *= np.any(np.abs(means) > 0.3 * sizes)
    typical = np.median(sizes)
    scales = np.where(np.abs(np.log(sizes / typical)) > np.log(_ODD_GAIN), sizes, typical)
    values = (values - means[:, None]) / scales[:, None]
    size = np.sqrt(np.nanmean(values**2))
    places = recording.coordinates
    offsets = None if places is None else (places - places[0]) * recording.rate
    # Rounded, so that a change of units leaves no trace in the last bits for the chains to amplify.
    values = (values / size * 2**20).round() / 2**20
    return Scaled(values, scales * size * peak, means * peak, recording.rate, offsets)


def default_lags(observed: NDArray, waves: list[Wave]) -> tuple[int, int]:
    """From a period before the waves' first arrival to two periods after their last.

    The margins stop at the paper's 20 and 40 samples, as the cost grows with the square of the
    range. The range is then widened to a multiple of 8, so that recordings share compilations.
    """
    period = float(np.clip(dominant_period(observed), 4, min(20, observed.shape[1] / 12)))
    delays = np.concatenate([wave.delays for wave in waves])
    low, high = int(np.floor(delays.min() - period)), int(np.ceil(delays.max() + 2 * period))
    return low, high + (low - high) % 8


def problem(
    scaled: Scaled, waves: list[Wave], lags: tuple[int, int], settings: Settings
) -> Problem:
    observed, rate, offsets = scaled.observed, scaled.rate, scaled.offsets
    period = dominant_period(observed)
    usable = _usable(np.isfinite(observed))
    rows = usable.shape[1]
    count = min(_STRETCHES, key=lambda each: abs(each - rows / max(2 * period, 16)))
    slowness = max(0.0 if w.slowness is None else float(np.hypot(*w.slowness)) for w in waves)
    # Without positions there is no plane wave, and the scatter is the whole delay.
    scatter = (0.3 if offsets is None else 0.02) * period / rate
    return Problem(
        observed=np.nan_to_num(observed),
        usable=usable,
        stretch=(np.arange(rows) * count // rows == np.arange(count)[:, None]).astype(float),
        offsets=np.zeros((len(observed), 2)) if offsets is None else offsets,
        rate=np.float64(rate),
        zero_lag=np.float64(REACH - lags[0]),
        # The beam leaves the echoes in its residual. The search sets the floor again.
        floor=floor(observed, np.nanmean(steer(observed, waves[0].delays).residual ** 2) / 20),
        colour_sd=np.float64(1.0),
        typical_scatter=np.float64(1.5 * scatter),
        ar_mask=np.ones(max(settings.orders)),
        priors=_priors.complete(settings.priors, scatter_s=scatter, slowness=slowness),
        taps=tap_count(*lags),
        slots=settings.max_echoes,
    )


def _usable(seen: NDArray) -> NDArray:
    """The rows of whitened noise that touch no gap, at the highest order that leaves most."""
    for order in range(NOISE_ORDER, -1, -1):
        usable: Any = np.lib.stride_tricks.sliding_window_view(seen, order + 1, axis=1).all(axis=2)
        if usable.sum() >= 0.7 * seen.sum():
            break
    return (usable[:1] if seen.all() else usable).astype(float)


def floor(observed: NDArray, misfit: float) -> np.float64:
    """The white noise to assume on top of the recording's own, whose power is `misfit`.

    A band-pass filter leaves almost nothing outside its band. Without a floor, the noise model
    would whiten that emptiness, and the fit would be decided by the frequencies that were removed.
    """
    density = signal.welch(np.nan_to_num(observed), nperseg=min(64, observed.shape[1]))[1]
    present = np.quantile(density.mean(axis=0), 0.1) / 2
    return np.float64(max(_FLOOR * misfit - present, 1e-8))
