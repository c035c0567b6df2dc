"""Between Earth-centred coordinates and latitude, longitude, east, north and up, on WGS 84."""

import numpy as np
from numpy.typing import NDArray

RADIUS_M = 6_378_137.0
_SQUARED_ECCENTRICITY = 6.694_379_990_14e-3


def degrees(xyz: NDArray) -> NDArray:
    """Latitude and longitude, (..., 2), of places near the surface."""
    x, y, z = np.moveaxis(xyz, -1, 0)
    latitude = np.arctan2(z, (1 - _SQUARED_ECCENTRICITY) * np.hypot(x, y))
    return np.degrees(np.stack([latitude, np.arctan2(y, x)], axis=-1))


def local(change: NDArray, place: NDArray) -> NDArray:
    """An Earth-centred vector as east, north and up at an Earth-centred place."""
    latitude, longitude = np.moveaxis(np.radians(degrees(place)), -1, 0)
    x, y, z = np.moveaxis(change, -1, 0)
    outward = np.cos(longitude) * x + np.sin(longitude) * y
    east = np.cos(longitude) * y - np.sin(longitude) * x
    north = np.cos(latitude) * z - np.sin(latitude) * outward
    return np.stack([east, north, np.sin(latitude) * z + np.cos(latitude) * outward], axis=-1)


def distances_km(coordinates: NDArray) -> NDArray:
    """Between each pair of latitudes and longitudes, on a sphere."""
    latitude, longitude = np.radians(coordinates).T
    ring = np.cos(latitude)
    unit = np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return RADIUS_M / 1e3 * np.arccos(np.clip(unit.T @ unit, -1, 1))
