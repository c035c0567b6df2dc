"""The features of each pulse, checked and brought to a range of 1."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.pulses._model._features import Features
from jaxdecon.pulses._prepare._train import Train

_ANGLE = re.compile(r"(?<![a-z])(bearing|azimuth|az|aoa|doa)(?![a-z])", re.IGNORECASE)


def columns(features: Any, train: Train) -> dict[str, NDArray]:
    """By name, a value for each arrival that has a time. Words become codes."""
    if features is None:
        return {}
    if not isinstance(features, Mapping) and not hasattr(features, "columns"):
        table = np.asarray(features, object)
        if table.ndim not in (1, 2) or len(table) != train.length:
            raise InputError(
                f"features has shape {table.shape}. Give a row for each of the {train.length:,} "
                "pulses, or columns by name, as in features={'rf': rf}."
            )
        features = {f"feature {i}": each for i, each in enumerate(table.reshape(len(table), -1).T)}
    return {str(name): _numbers(name, each, train)[train.rows] for name, each in features.items()}


def scaled(named: Mapping[str, NDArray]) -> Features | None:
    """Columns that never vary say nothing, and are left out."""
    kept, floors = [], []
    for name, values in named.items():
        distinct = np.unique(values[np.isfinite(values)])
        if len(distinct) < 2:
            continue
        if _ANGLE.search(name) and 2 * np.pi < np.ptp(distinct) <= 360:
            # The circle is cut where it is emptiest.
            cut = distinct[np.diff(distinct, prepend=distinct[-1] - 360).argmax()]
            values, distinct = (values - cut) % 360, np.sort((distinct - cut) % 360)
        kept.append((values - distinct[0]) / np.ptp(distinct))
        step = max(np.diff(distinct).min() / np.ptp(distinct), 1e-6)
        # Values that are far apart are channels, and not the ticks of a coarse measurement.
        floors.append(min(step, 0.02) ** 2 / 6)
    return Features(np.column_stack(kept), np.array(floors)) if kept else None


def _numbers(name: Any, values: Any, train: Train) -> NDArray:
    try:
        numbers = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
    except (TypeError, ValueError):
        if not all(isinstance(each, str) for each in values):
            raise InputError(f"The feature {name!r} must be all numbers, or all words.") from None
        numbers = np.unique(np.asarray(values, str), return_inverse=True)[1].astype(float)
    if numbers.shape != (train.length,):
        raise InputError(
            f"The feature {name!r} has shape {numbers.shape}. Give one value for each of the "
            f"{train.length:,} pulses."
        )
    for index in np.flatnonzero(np.isinf(numbers)):
        raise InputError(f"The feature {name!r} is infinite at pulse {index}. Write NaN for a gap.")
    return numbers
