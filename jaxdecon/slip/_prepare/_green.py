"""Green's functions: how far the surface moves for unit slip on each patch of a fault."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxdecon._errors import InputError
from jaxdecon.slip._prepare._fault import Fault, checked

EARTH_RADIUS_KM = 6371.0
_POISSON_RATIO = 0.25
_VERTICAL = 1e-5
"""Below this cosine of the dip the general terms lose their digits, and their limit is used."""


def strike_slip_green(distances: ArrayLike, depths: ArrayLike) -> NDArray:
    """(station, patch): motion along an infinitely long, vertical strike-slip fault.

    `distances` are the stations' signed distances from the trace. `depths` are the patches' edges
    in the same unit, from the top down, so one more than there are patches.
    """
    across, edges = np.asarray(distances, float), np.asarray(depths, float)
    if across.ndim != 1 or edges.ndim != 1 or len(edges) < 2:
        raise InputError("distances and depths must be lists, with at least two depths.")
    if not (np.isfinite(across).all() and (np.diff(edges) > 0).all()):
        raise InputError("distances must be finite, and depths must increase.")
    if edges[0] < 0:
        raise InputError(f"patch 0 reaches {-edges[0]:g} above ground. Depths are positive down.")
    return -np.diff(np.arctan2(across[:, None], edges), axis=1) / np.pi


def half_space_green(coordinates: ArrayLike, fault: Fault) -> NDArray:
    """(station, 3, patch): motion east, north and up, for slip along each patch's rake.

    `coordinates` is (station, 2), latitude and longitude. The half-space is elastic, with a
    Poisson's ratio of 0.25 (Okada 1985), and is laid flat about each patch in turn.
    """
    fault, places = checked(fault), np.asarray(coordinates, float)
    if places.ndim != 2 or places.shape[1] != 2 or not np.isfinite(places).all():
        raise InputError("coordinates must be (station, 2): a latitude and a longitude for each.")
    stations, centres = (places[:, :1], places[:, 1:]), (fault.latitude, fault.longitude)
    distance, outward = bearing(centres, stations)
    strike, dip, rake = np.radians([fault.strike_deg, fault.dip_deg, fault.rake_deg])
    half_height = fault.width_km / 2 * np.sin(dip)
    along_strike, up_dip = okada(
        distance * np.cos(outward - strike) + fault.length_km / 2,
        -distance * np.sin(outward - strike) + fault.width_km / 2 * np.cos(dip),
        np.maximum(fault.depth_km, half_height) + half_height,
        dip,
        fault.length_km,
        fault.width_km,
    )
    along, left, up = along_strike * np.cos(rake) + up_dip * np.sin(rake)
    # Meridians converge, so north at the station is not north at the patch.
    strike = strike + np.where(distance > 1e-6, bearing(stations, centres)[1] + np.pi - outward, 0)
    east = along * np.sin(strike) - left * np.cos(strike)
    green = np.stack([east, along * np.cos(strike) + left * np.sin(strike), up], axis=1)
    for station, _, patch in np.argwhere(~np.isfinite(green)):
        raise InputError(f"station {station} stands on a corner of patch {patch}. Move either.")
    return green


def bearing(
    origin: tuple[ArrayLike, ArrayLike], target: tuple[ArrayLike, ArrayLike]
) -> tuple[NDArray, NDArray]:
    """Great-circle distance in km and azimuth in radians, between (latitude, longitude) pairs."""
    start, end = np.radians(origin[0]), np.radians(target[0])
    turn = np.radians(target[1]) - np.radians(origin[1])
    east = np.cos(end) * np.sin(turn)
    north = np.cos(start) * np.sin(end) - np.sin(start) * np.cos(end) * np.cos(turn)
    ahead = np.sin(start) * np.sin(end) + np.cos(start) * np.cos(end) * np.cos(turn)
    return EARTH_RADIUS_KM * np.arctan2(np.hypot(east, north), ahead), np.arctan2(east, north)


def okada(
    x: NDArray, y: NDArray, depth: NDArray, dip: NDArray, length: NDArray, width: NDArray
) -> NDArray:
    """(2, 3, ...): motion along x, y and z, for unit strike slip and for unit dip slip.

    Okada's equations 25 and 26, in his axes: the lower edge runs from x = 0 to `length`, at y = 0
    and `depth`, and the patch rises toward positive y.
    """
    sin = np.sin(dip)
    cos = np.where(np.cos(dip) < _VERTICAL, 0.0, np.cos(dip))
    p, q = y * cos + depth * sin, y * sin - depth * cos
    corners = ((x, p, 1), (x, p - width, -1), (x - length, p, -1), (x - length, p - width, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = [sign * _corner(xi, eta, q, sin, cos) for xi, eta, sign in corners]
        return -np.sum(terms, axis=0) / (2 * np.pi)


def _corner(xi: NDArray, eta: NDArray, q: NDArray, sin: NDArray, cos: NDArray) -> NDArray:
    """The terms at one corner, in Okada's symbols, with his rules where they are singular."""
    elastic = 1 - 2 * _POISSON_RATIO
    y, d = eta * cos + q * sin, eta * sin - q * cos
    r, x = np.sqrt(xi**2 + eta**2 + q**2), np.hypot(xi, q)
    over_eta = np.where(r + eta > 0, 1 / (r + eta), 0)
    over_xi = np.where(r + xi > 0, 1 / (r + xi), 0)
    log_eta = np.where(r + eta > 0, np.log(r + eta), -np.log(r - eta))
    angle = np.where(q == 0, 0, np.arctan(xi * eta / (q * r)))

    upright, rd = cos == 0, r + d
    slope = (eta * (x + q * cos) + x * (r + x) * sin) / (xi * (r + x) * cos)
    i5 = np.where(upright, -xi * sin / rd, np.where(xi == 0, 0, 2 / cos * np.arctan(slope)))
    i4 = np.where(upright, -q / rd, (np.log(rd) - sin * log_eta) / cos)
    i3 = np.where(
        upright, (eta / rd + y * q / rd**2 - log_eta) / 2, (y / rd + sin * i4) / cos - log_eta
    )
    i1 = np.where(upright, -xi * q / rd**2 / 2, -(xi / rd + sin * i5) / cos)
    i1, i2, i3, i4, i5 = (elastic * each for each in (i1, -log_eta - i3, i3, i4, i5))
    strike_slip = (
        xi * q * over_eta / r + angle + i1 * sin,
        (y / r + cos) * q * over_eta + i2 * sin,
        (d / r + sin) * q * over_eta + i4 * sin,
    )
    dip_slip = (
        q / r - i3 * sin * cos,
        y * q * over_xi / r + cos * angle - i1 * sin * cos,
        d * q * over_xi / r + sin * angle - i5 * sin * cos,
    )
    return np.array([strike_slip, dip_slip])
