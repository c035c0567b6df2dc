"""Share a train's pulses among emitters: by their times, and by whatever else was measured."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from jaxdecon.pulses._infer._emitters import _association, _joins, _tracks
from jaxdecon.pulses._infer._modulated import _search as _modulated
from jaxdecon.pulses._infer._modulated._candidates import best
from jaxdecon.pulses._model import _clock, _features, _padding
from jaxdecon.pulses._model._clock import Noise, Track
from jaxdecon.pulses._model._features import Features
from jaxdecon.pulses._model._intervals import SPURIOUS
from jaxdecon.pulses._prepare._options import MODULATED, MOST_EMITTERS

_FEWEST = 16
"""Pulses, for an emitter with no cycle."""
_BROAD = 0.1
"""Of a feature's range. A cluster that is wider than this in all of them is no one emitter."""


class Scene(NamedTuple):
    """The arrivals, in units of their median interval."""

    times: NDArray
    floor: float
    features: Features | None


class Separation(NamedTuple):
    tracks: list[Track]
    """A track with no levels is an emitter with no pattern, known by its features."""
    log_evidence: float
    """Of all the times and features. The pulses in no track are a Poisson process."""


def separate(scene: Scene) -> Separation:
    everything = np.arange(len(scene.times))
    by_time = _by_time(scene, everything)
    if scene.features is None:
        return scored(scene, by_time)
    # Time comes first for an emitter that hops in frequency, and features first in a crowd.
    options = by_time + _by_features(scene, rest(scene, by_time)), _by_features(scene, everything)
    return max((scored(scene, each) for each in options), key=lambda each: each.log_evidence)


def scored(scene: Scene, tracks: list[Track]) -> Separation:
    tracks = sorted(tracks, key=lambda each: -len(each.pulses))[:MOST_EMITTERS]
    left = rest(scene, tracks)
    total = sum(each.log_evidence for each in tracks) + _tracks.log_poisson(len(left), scene.times)
    return Separation(
        tracks, total + log_features(scene, [left, *(each.pulses for each in tracks)])
    )


def log_features(scene: Scene, groups: list[NDArray]) -> float:
    if scene.features is None:
        return 0.0
    parts = [scene.features.of(each) for each in groups if len(each) >= _FEWEST / 2]
    return sum(max(_features.fit(each).log_evidence(each.values), 0.0) for each in parts)


def rest(scene: Scene, tracks: list[Track], pulses: NDArray | None = None) -> NDArray:
    pulses = np.arange(len(scene.times)) if pulses is None else pulses
    return np.setdiff1d(pulses, np.concatenate([pulses[:0], *(each.pulses for each in tracks)]))


def with_count(scene: Scene, found: Separation, count: int) -> Separation:
    """The largest emitters; or more, made of the pulses left over or of a stagger's lines."""
    found = scored(scene, found.tracks[:count])
    while len(found.tracks) < count:
        tracks, left = found.tracks, rest(scene, found.tracks)
        options = [[*tracks, _patternless(scene, left)]] if len(left) >= _FEWEST else []
        for index, track in enumerate(tracks):
            for pair in _joins.splits(track, scene.times, scene.floor):
                options.append([*tracks[:index], *pair, *tracks[index + 1 :]])
        if not options:
            break
        found = max((scored(scene, each) for each in options), key=lambda each: each.log_evidence)
    return found


def labelled(scene: Scene, tracks: list[Track]) -> tuple[NDArray, NDArray]:
    """Each pulse's emitter or −1, and the (pulse, emitter) probabilities."""
    size, times = len(scene.times), scene.times
    timed = [index for index, each in enumerate(tracks) if len(each.levels)]
    # Emitters with no pattern are Poisson processes, as are the pulses of none.
    untimed = [*(index for index in range(len(tracks)) if index not in timed), -1]
    labels = np.full(size, -1)
    for index, track in enumerate(tracks):
        labels[track.pulses] = index
    tracks = list(tracks)
    for _ in range(3):
        densities = [_feature_density(scene, labels == each) for each in (*range(len(tracks)), -1)]
        rates = [
            ((labels == each).sum() + 0.5) / np.ptp(times) * densities[each] for each in untimed
        ]
        slots = [_association.slots_of(tracks[index], times) for index in timed]
        slots = [
            each._replace(weights=each.weights * densities[index][each.pulses])
            for index, each in zip(timed, slots, strict=True)
        ]
        chances, unclaimed = _association.marginals(slots, np.sum(rates, axis=0))
        probabilities = np.zeros((size, len(tracks) + 1))
        probabilities[:, untimed] = (unclaimed * np.array(rates) / np.sum(rates, axis=0)).T
        labels = np.array(untimed)[np.argmax(rates, axis=0)]
        filled = _association.assigned(slots, chances, unclaimed) if slots else []
        for index, own, chance, pulses in zip(timed, slots, chances, filled, strict=True):
            probabilities[:, index] = np.bincount(own.pulses.ravel(), chance.ravel(), size)
            labels[pulses[pulses >= 0]] = index
            tracks[index] = _association.refilled(tracks[index], own, pulses, times, scene.floor)
    return labels, probabilities[:, :-1]


def _feature_density(scene: Scene, members: NDArray) -> NDArray:
    if scene.features is None or members.sum() < _FEWEST / 2:
        return np.ones(len(members))
    mixture = _features.fit(scene.features.of(members))
    return np.exp(mixture.log_density(scene.features.values))


def _by_time(scene: Scene, pulses: NDArray) -> list[Track]:
    """The emitters with a cycle; and one of any pattern, of the rest and of the poorest tracks."""
    times = scene.times
    tracks = _tracks.extract(times, pulses, scene.floor)
    tracks.sort(key=lambda each: _tracks.coverage(each, times))
    options = [tracks]
    for pooled in range(min(len(tracks), MOST_EMITTERS) + 1):
        if pooled and _tracks.is_clean(tracks[pooled - 1], times):
            break
        pool = rest(scene, tracks[pooled:], pulses)
        tried = pooled < 3 or pooled == len(tracks) or _tracks.is_clean(tracks[pooled], times)
        if tried and len(pool) >= max(_FEWEST, _tracks.LEAST_SHARE * len(pulses)):
            options += [[*tracks[pooled:], each] for each in _any_pattern(scene, pool)]
    return max(options, key=lambda each: _tracks.gain(each, len(pulses), times))


def _any_pattern(scene: Scene, pulses: NDArray) -> list[Track]:
    """These pulses as one jittered or modulated train, if they can be read so."""
    intervals = np.diff(scene.times[pulses])
    unit = np.median(intervals)
    data = _padding.make_data(intervals / unit, scene.floor / unit)
    found = best(*_modulated.search(data, MODULATED, "auto").candidates.values())
    if found is None:
        return []
    genuine, variance = found.path.count != SPURIOUS, (found.scale(data) * unit) ** 2
    share = _clock.WANDER_SHARES[-1 if found.accumulates else 1]
    noise = Noise(variance * (1 - share) / 2, variance * share, 1 + np.exp(found.fit.tail))
    # Its spurious pulses go back among those of no emitter, and take their evidence with them.
    total = found.log_evidence - len(intervals) * np.log(unit) - np.log(np.ptp(scene.times))
    total -= _tracks.log_poisson(int((~genuine).sum()), scene.times) + _tracks.LEAST_GAIN
    fresh, slots = found.path.count[genuine] < 0, found.path.slot[genuine]
    return [Track(pulses[genuine], slots, fresh, found.levels() * unit, noise, total, False)]


def _patternless(scene: Scene, pulses: NDArray) -> Track:
    evidence, none = _tracks.log_poisson(len(pulses), scene.times), np.zeros(0)
    return Track(pulses, none, none, none, Noise(0.0, 0.0, 0.0), evidence, False)


def _by_features(scene: Scene, pulses: NDArray) -> list[Track]:
    """Clusters that touch are one, which the times may then divide."""
    if len(pulses) < _FEWEST:
        return []
    assert scene.features is not None
    features, tracks = scene.features.of(pulses), []
    mixture = _features.fit(features)
    sds = np.sqrt(mixture.variances)
    apart = np.abs(mixture.means[:, None] - mixture.means) > 2.5 * (sds[:, None] + sds)
    unlike = np.abs(np.log(sds[:, None] / sds)) > np.log(5)
    cluster = connected_components(~(apart | unlike).any(axis=2))[1]
    owners = cluster[mixture.log_joint(features.values).argmax(axis=1)]
    for each in np.flatnonzero(np.bincount(owners) >= _FEWEST / 2):
        own = pulses[owners == each]
        found = _by_time(scene, own)
        narrow = (sds[cluster == each].max(axis=0) < _BROAD).any()
        if not found and narrow and len(own) >= _FEWEST:
            found = [_patternless(scene, own)]
        tracks += found
    return tracks
