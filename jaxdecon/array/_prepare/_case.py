"""All that comes before the sampler and after it, for a fit and for a sweep's runs."""

import sys
from collections.abc import Mapping
from typing import Any

from jaxdecon.array._infer import _waves
from jaxdecon.array._infer._posterior import Posterior
from jaxdecon.array._paper import _preset as _paper
from jaxdecon.array._prepare import _beam, _recording, _settings, _setup
from jaxdecon.array._prepare._setup import Case
from jaxdecon.array._report import _summary, _tree
from jaxdecon.array._report._result import Result

RECORDING = (
    *("sampling_rate", "coordinates", "inventory", "sensors", "channel"),
    *("select", "exclude", "onset", "duration", "band"),
)
"""The options that decide which samples are fitted."""
_MODEL = (
    *("preset", "order", "lags", "sources", "max_echoes", "priors", "noise_sd", "decay"),
    *("chains", "warmup", "draws", "max_draws", "seed", "progress"),
)


def prepare(asked: Mapping[str, Any]) -> Case:
    """Check the arguments of `fit`, and choose what they leave open."""
    settings = _settings.checked(**{name: asked[name] for name in _MODEL})
    recording = _recording.prepare(asked["data"], **{name: asked[name] for name in RECORDING})
    scaled = _setup.scale(recording)
    beam, chosen = _beam.form(scaled.observed, scaled.offsets), list(recording.chosen)
    waves = _waves.several(scaled.observed, scaled.offsets, beam, settings.sources)
    if settings.preset == "paper":
        lags = settings.lags or _paper.default_lags(beam)
        given, settings = settings, _paper.measured(recording, beam, scaled, settings)
        chosen += [
            f"{name} {getattr(settings, name):.4g} (measured from the data)"
            for name in ("noise_sd", "decay")
            if getattr(given, name) is None
        ]
    else:
        lags = settings.lags or _setup.default_lags(scaled.observed, waves)
    if settings.lags is None:
        chosen.append(f"lags {lags[0]} to {lags[1]} samples (chosen from the data)")
    _settings.check_size(settings, scaled.observed.shape, lags)
    if settings.progress and chosen:
        print(*chosen, sep="\n", file=sys.stderr)
    return Case(recording, scaled, beam, waves, lags, settings, max(settings.orders))


def result(case: Case, posterior: Posterior) -> Result:
    tree = _tree.build(case.recording, posterior, case.beam, float(case.scaled.scales[0]))
    return Result(tree, _summary.summary(case.recording, posterior, case.beam, case.settings))
