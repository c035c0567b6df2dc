"""What else was measured of each pulse: a mixture of Student's t, with independent features.

One emitter may hop among frequencies, so each has a mixture of its own. NaN is left out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from jaxdecon.pulses._model._regression import log_student

_DEGREES, _SAMPLE, _MOST = 8.0, 1500, 16


class Features(NamedTuple):
    values: NDArray
    """(pulse, feature), each with a range of 1."""
    floors: NDArray
    """The least variance of each: that of its rounding."""

    def of(self, pulses: NDArray) -> "Features":
        return self._replace(values=self.values[pulses])


class Mixture(NamedTuple):
    log_weights: NDArray
    means: NDArray
    variances: NDArray
    """(component, feature)."""

    def log_joint(self, values: NDArray) -> NDArray:
        """(pulse, component)."""
        each = log_student(values[:, None] - self.means, self.variances, _DEGREES)
        return np.nansum(each, axis=2) + self.log_weights

    def log_density(self, values: NDArray) -> NDArray:
        """One in a thousand is anywhere, as when two pulses overlap and are measured as one."""
        return np.logaddexp(logsumexp(self.log_joint(values), axis=1), np.log(1e-3))

    def log_evidence(self, values: NDArray) -> float:
        """With a uniform prior on each mean, and half the log of the size for all else."""
        sizes = np.maximum(np.exp(self.log_weights) * len(values), 1)[:, None]
        cost = np.minimum(np.log(2 * np.pi * self.variances / sizes) / 2, 0) - np.log(9 * sizes) / 2
        weights = (len(sizes) - 1) * np.log(len(values)) / 2
        return float(self.log_density(values).sum() + cost.sum() - weights)


def fit(features: Features) -> Mixture:
    """By EM, splitting one component at a time until three splits in a row have not helped."""
    values = features.values
    if len(values) > _SAMPLE:
        values = values[np.random.default_rng(0).choice(len(values), _SAMPLE, replace=False)]
    shares = np.ones((len(values), 1))
    best, height, failures = None, -np.inf, 0
    while failures < 3 and shares.shape[1] <= _MOST:
        mixture, shares = _refined(values, shares, features.floors)
        if (latest := mixture.log_evidence(values)) > height + 1e-6:
            best, height, failures = mixture, latest, 0
        else:
            failures += 1
        shares = _split(values, shares, features.floors)
    assert best is not None
    return best


def _refined(values: NDArray, shares: NDArray, floors: NDArray) -> tuple[Mixture, NDArray]:
    known, filled = np.isfinite(values)[:, None], np.nan_to_num(values)[:, None]
    pulls = np.ones(1)
    for _ in range(10):
        shares = shares[:, shares.sum(axis=0) >= min(2, shares.sum(axis=0).max())]
        pulls = pulls if pulls.shape[1:2] == shares.shape[1:] else np.ones(1)
        weights = shares[..., None] * known
        means = (weights * pulls * filled).sum(axis=0) / ((weights * pulls).sum(axis=0) + 1e-9)
        squares = (filled - means) ** 2
        variances = (weights * pulls * squares).sum(axis=0) / (weights.sum(axis=0) + 1e-9) + floors
        mixture = Mixture(np.log(shares.mean(axis=0)), means, variances)
        joint = mixture.log_joint(values)
        shares = np.exp(joint - joint.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        pulls = (_DEGREES + 1) / (_DEGREES + squares / variances)
    return mixture, shares


def _split(values: NDArray, shares: NDArray, floors: NDArray) -> NDArray:
    """Cut the component, along the feature and at the value, that two normals gain most from."""
    owners, best = shares.argmax(axis=1), (-np.inf, 0, 0, np.inf)
    for component, feature in np.ndindex(shares.shape[1], values.shape[1]):
        own = np.sort(values[(owners == component) & np.isfinite(values[:, feature]), feature])
        if (size := len(own)) < 8:
            continue
        below, centred = np.arange(1, size), own - own.mean()
        sums, squares = np.cumsum(centred), np.cumsum(centred**2)
        gain = size * np.log(centred.var() + floors[feature]) / 2
        for count, first, second in (
            (below, sums[:-1], squares[:-1]),
            (size - below, sums[-1] - sums[:-1], squares[-1] - squares[:-1]),
        ):
            variance = np.maximum(second / count - (first / count) ** 2, 0) + floors[feature]
            gain = gain + count * (np.log(count / size) - np.log(variance) / 2)
        cut = 3 + int(gain[3:-3].argmax())
        best = max(best, (gain[cut], component, feature, own[cut]))
    _, component, feature, value = best
    upper = shares[:, component] * (values[:, feature] > value)
    shares = np.column_stack([shares, upper])
    shares[:, component] -= upper
    return shares
