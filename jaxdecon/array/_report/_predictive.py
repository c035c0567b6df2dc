"""A recording beside its replicates, period by period."""

import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._infer._posterior import periods

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


def boxes(recordings: NDArray) -> NDArray:
    """(period, quantile) of the values of (..., time) recordings, pooled."""
    parts = [recordings[..., period] for period in periods(recordings.shape[-1])]
    values = [part[np.isfinite(part)] for part in parts]
    return np.array([np.quantile(each if each.size else [np.nan], QUANTILES) for each in values])


def tail_probabilities(observed: NDArray, replicates: NDArray) -> NDArray:
    """For each period, the share of replicates with more power than the recording."""
    seen = np.isfinite(observed)
    excess = np.where(seen, replicates**2 - np.nan_to_num(observed) ** 2, 0.0).sum(axis=1)
    return np.array(
        [
            (excess[:, period].sum(axis=1) > 0).mean() if seen[:, period].any() else np.nan
            for period in periods(observed.shape[1])
        ]
    )
