"""Distances and directions on the Earth."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_KM = 6371.0


def bearing(
    origin: tuple[ArrayLike, ArrayLike], target: tuple[ArrayLike, ArrayLike]
) -> tuple[Any, Any]:
    """Great-circle distance in km and azimuth in radians, between (latitude, longitude) pairs."""
    start, end = np.radians(origin[0]), np.radians(target[0])
    turn = np.radians(target[1]) - np.radians(origin[1])
    east = np.cos(end) * np.sin(turn)
    north = np.cos(start) * np.sin(end) - np.sin(start) * np.cos(end) * np.cos(turn)
    ahead = np.sin(start) * np.sin(end) + np.cos(start) * np.cos(end) * np.cos(turn)
    return EARTH_RADIUS_KM * np.arctan2(np.hypot(east, north), ahead), np.arctan2(east, north)


def flat(origin: tuple[ArrayLike, ArrayLike], target: tuple[ArrayLike, ArrayLike]) -> Any:
    """The `target` in km north + i · east of the `origin`, so that an azimuth is an angle."""
    distance, azimuth = bearing(origin, target)
    return distance * np.exp(1j * azimuth)


def moved(origin: tuple[Any, Any], offset: Any) -> tuple[Any, Any]:
    """The inverse of `flat`: the latitude, and the longitude within ±180°."""
    start, arc, azimuth = np.radians(origin[0]), np.abs(offset) / EARTH_RADIUS_KM, np.angle(offset)
    sine = np.sin(start) * np.cos(arc) + np.cos(start) * np.sin(arc) * np.cos(azimuth)
    east = np.sin(azimuth) * np.sin(arc) * np.cos(start)
    turn = np.degrees(np.arctan2(east, np.cos(arc) - np.sin(start) * sine))
    return np.degrees(np.arcsin(sine)), (origin[1] + turn + 180) % 360 - 180
