"""Synthetic Streams for the tests of the input."""

import numpy as np
import obspy

START = obspy.UTCDateTime("2020-01-01T00:00:00")
POSITIONS = np.array([[0.0, 0], [3, 1], [-2, 3], [-3, -2], [1, -3]])
SLOWNESS = np.array([0.08, -0.06])


def wave(seconds):
    """A burst of about 1.5 Hz that starts at 0."""
    after = np.maximum(seconds, 0)
    return 100 * after * np.exp(-after / 2) * (np.sin(9 * after) + 0.5 * np.sin(14 * after))


def event(*, seconds=120, onset=60.0, noise=0.5, rates=(20.0,) * 5, late=(0.0,) * 5):
    """A plane wave in white noise. Sensor i has `rates[i]`, and starts `late[i]` seconds late."""
    random = np.random.default_rng(0)
    rows = []
    for delay, rate, start in zip(POSITIONS @ SLOWNESS, rates, late, strict=True):
        times = start + np.arange(round(seconds * rate)) / rate
        rows.append(wave(times - onset - delay) + noise * random.normal(size=len(times)))
    stream = as_stream(rows)
    for trace, rate, start in zip(stream, rates, late, strict=True):
        trace.stats.sampling_rate, trace.stats.starttime = rate, START + start
    return stream


def as_stream(rows):
    header = {"network": "XX", "channel": "BHZ", "sampling_rate": 20.0, "starttime": START}
    return obspy.Stream(
        [obspy.Trace(row.copy(), header | {"station": f"S{i}"}) for i, row in enumerate(rows)]
    )


def as_array(stream):
    return np.array([trace.data for trace in stream])


def seconds(iso):
    return obspy.UTCDateTime(iso) - START
