"""The train as it was sent: with the lost pulses put back, and the next ones predicted."""

import numpy as np
from numpy.typing import NDArray

from jaxdecon.pulses._infer._posterior import Posterior
from jaxdecon.pulses._prepare._train import Train

KINDS = ("observed", "missing", "spurious")


def repaired(
    train: Train, posterior: Posterior, lost: NDArray, first_place: int
) -> dict[str, NDArray]:
    """A row for each arrival and each lost pulse, in order, under the most probable pattern."""
    best, chains = posterior.best, posterior.chains
    genuine, period = np.flatnonzero(best.genuine), posterior.period
    inside = np.maximum(best.count[genuine[1:]] - 1, 0)
    before, after = np.repeat(genuine[:-1], inside), np.repeat(genuine[1:], inside)
    start, end = best.place[after] - best.count[after], best.place[after]
    slot = start + 1 + np.arange(inside.sum()) - np.repeat(np.cumsum(inside) - inside, inside)

    # A gap's residual is shared among its intervals in proportion to their variances.
    variances = np.resize(np.median(chains.draws["scales"], axis=(0, 1)) ** 2, len(best.levels))
    early = best.slot_times(slot, variances) - best.slot_times(start, variances)
    share = early / (best.slot_times(end, variances) - best.slot_times(start, variances))
    sent = train.elapsed - posterior.errors * train.unit
    forward = sent[before] + (best.slot_times(slot) - best.slot_times(start)) * train.unit
    backward = sent[after] - (best.slot_times(end) - best.slot_times(slot)) * train.unit
    interval = np.repeat(np.arange(len(lost)), lost)
    times = (1 - share) * forward + share * backward
    times = np.clip(times, train.elapsed[interval], train.elapsed[interval + 1])

    spurious = chains.tally.spurious_probability
    place = np.where(best.genuine, (best.place - first_place) % period, -1)
    columns = {
        "elapsed": (train.elapsed, times),
        "kind": (np.where(best.genuine, 0, 2).astype(np.int8), np.ones(len(times), np.int8)),
        "index": (train.rows, train.rows[interval]),
        "position": (place, (slot - first_place) % period),
        "probability": (
            np.where(best.genuine, 1 - spurious, spurious),
            chains.tally.lost_probability(lost)[interval],
        ),
    }
    order = np.argsort(np.r_[np.arange(len(best.count)), interval], kind="stable")
    return {name: np.concatenate(both)[order] for name, both in columns.items()}


def forecast(
    train: Train, posterior: Posterior, steps: int, random: np.random.Generator
) -> NDArray:
    """(chain, draw, step): when the next pulses will come if they are not lost, as time elapsed."""
    draws = posterior.chains.draws
    places = (draws["last_place"][..., None] + np.arange(steps)) % posterior.period
    levels = draws["ahead"] if "ahead" in draws else np.take_along_axis(draws["levels"], places, 2)
    if "degrees" in draws:
        errors = random.standard_t(draws["degrees"][..., None], levels.shape)
    else:
        errors = random.standard_normal(levels.shape)
    errors *= np.take_along_axis(draws["scales"], places, axis=2) * (posterior.name != "random")
    # A Student-t may have no mean. An error as long as the interval is a fault of another kind.
    errors = np.clip(errors, -np.abs(levels), np.abs(levels))
    if posterior.noise == "arrival":
        wander = draws["wander"][..., None] * np.sqrt(levels) * random.standard_normal(levels.shape)
        ahead = np.cumsum(levels + wander, axis=2) + errors - draws["last_error"][..., None]
    else:
        ahead = np.cumsum(levels + errors, axis=2)
    return train.elapsed[draws["last_arrival"]][..., None] + ahead * train.unit
