"""Numbers and times as a person writes them."""

import math

import numpy as np


def format_number(value: float, digits: int = 3) -> str:
    """To so many significant digits, as "1300" or "0.00025". Only extremes get an exponent."""
    if not math.isfinite(value) or (value and not 1e-6 <= abs(value) < 1e9):
        return f"{value:.{digits}g}"
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def format_band(low: float, high: float) -> str:
    return f"{format_number(low)} to {format_number(high)} Hz"


def format_time(time: str | float, decimals: int = 3) -> str:
    """An ISO time in UTC as "2012-08-14 03:07:50.95 UTC", or seconds as "12.5 s"."""
    if not isinstance(time, str):
        return f"{format_number(time, 7)} s"
    clock, _, fraction = time.removesuffix("Z").replace("T", " ").partition(".")
    return f"{clock}.{fraction[:decimals]}".rstrip("0").rstrip(".") + " UTC"


def format_span(start: str | float, end: str | float, decimals: int = 3) -> str:
    """From one time to another, with the unit, and a date that they share, said once."""
    first, last = format_time(start, decimals), format_time(end, decimals)
    if isinstance(start, str) and first[:10] == last[:10]:
        last = last[11:]
    return f"{first.rpartition(' ')[0]} to {last}"
