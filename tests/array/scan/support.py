import numpy as np
import obspy

import jaxdecon as jd

START = obspy.UTCDateTime("2021-03-04T23:30:00")


def scan(simulation, data=None, **options):
    data = simulation.data if data is None else data
    return jd.array.scan(data, **simulation.options | options, progress=False).summary()


def as_stream(simulation):
    header = {"network": "XX", "channel": "BHZ", "sampling_rate": 20.0, "starttime": START}
    return obspy.Stream(
        obspy.Trace(np.rint(1000 * row).astype(np.int32), header | {"station": f"S{index}"})
        for index, row in enumerate(simulation.data)
    )


def off(found, true):
    return abs((found["back_azimuth_deg"]["mean"] - true + 180) % 360 - 180)


def assert_found(summary, truth, degrees=2.0):
    """The events are the clear detections: noise gives one as unlikely once in a hundred hours."""
    clear = [each for each in summary["detections"] if each["p_value"] < 1e-5]
    assert len(clear) == len(truth["start"])
    for each, start, angle in zip(clear, truth["start"], truth["back_azimuth_deg"], strict=True):
        assert off(each, angle) < degrees
        seconds = each["start"]
        seconds = obspy.UTCDateTime(seconds) - START if isinstance(seconds, str) else seconds
        assert abs(seconds - start) < summary["window_s"] / 4
