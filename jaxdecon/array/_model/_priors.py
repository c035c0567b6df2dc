"""The default model's priors by name, in the form of the first release."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxdecon._errors import InputError


class Priors(NamedTuple):
    """NumPyro distributions for the default model. Those left as None keep their defaults.

    `fit` also takes a dict, which may name any prior in `result.model.priors`. Amplitudes are
    relative to a typical direct arrival, and the two sizes are relative to the recording's root
    mean square, so that no prior depends on the units of the data.

    Attributes:
        slowness: East and north, s/km, pointing the way the wave travels. A scalar distribution
            serves for both.
        delay_scatter: Scale of the direct arrivals about the wavefront, s.
        gain_sd: Spread of the direct arrivals' gains about 1.
        echo_rate: Probability that each of a sensor's `max_echoes` possible echoes is there.
        echo_mean: Of the echoes' amplitudes.
        echo_sd: Of those amplitudes.
        reflection: Each partial autocorrelation of the source, within (−1, 1).
        innovation_sd: The source's innovation, as its root mean square over the record.
        decay: E-foldings of the source's amplitude over the record; negative for growth.
        noise_sd: A typical sensor's noise, at a typical frequency of the band.
    """

    slowness: Any = None
    delay_scatter: Any = None
    gain_sd: Any = None
    echo_rate: Any = None
    echo_mean: Any = None
    echo_sd: Any = None
    reflection: Any = None
    innovation_sd: Any = None
    decay: Any = None
    noise_sd: Any = None


def as_dict(given: Any) -> dict[str, Any]:
    if isinstance(given, Priors):
        return {name: prior for name, prior in given._asdict().items() if prior is not None}
    if not isinstance(given, Mapping | None):
        raise InputError(
            "priors must be a dict of NumPyro distributions or a jaxdecon.array.Priors, not a "
            f"{type(given).__name__}."
        )
    return dict(given or {})
