"""Climbing to a set of sparse arrivals.

The data fix the sensors' filters only up to a factor that all share, which the source takes up. A
sampler given the source cannot move that factor, so this search works with the source integrated
out: Gauss-Newton steps on all lags and sizes at once, between which echoes are added and dropped.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from jaxdecon.array._infer._mode import _spectra
from jaxdecon.array._infer._mode._estimate import Arrivals, Estimate, Frame
from jaxdecon.array._infer._mode._spectra import Model
from jaxdecon.array._prepare._alignment import DEGREES, fit_front

_GAIN_SD, _ECHO_SD = 0.15, 0.6
_SCATTER = 0.02
"""Periods: the least scatter of the direct arrivals about the front."""
_BINS = 320
_WORTH_TRYING = 3.0
"""The gain in log-likelihood for which a new echo is tried."""


class Room(NamedTuple):
    """Where arrivals may be."""

    design: NDArray
    """(sensor, term), of the front."""
    timely: NDArray
    """Which sensors keep to the front."""
    span: float
    """The longest that an echo comes after its direct arrival, in samples."""
    slots: int


class Climber:
    def __init__(self, frame: Frame, room: Room) -> None:
        self.frame, self.room = frame, room
        self.bins = frame.bins[:: 1 + len(frame.bins) // _BINS]
        self.angular = frame.angular[self.bins]
        self.direct = frame.shape[0] * frame.shape[1]
        self.gap = max(frame.period / 16, min(frame.step, 1.0) * 1.5)
        self.later = np.arange(self.gap, room.span, min(frame.step / 2, frame.period / 16))
        self.later_phases = np.exp(-1j * self.later[:, None] * self.angular)

    def climb(self, estimate: Estimate, arrivals: Arrivals, rounds: int) -> Estimate:
        """Add, move and drop arrivals, with no scattering, while the noise follows the misfit."""
        frame, model, series = self.frame, estimate.model, estimate.series
        for turn in range(rounds):
            before = arrivals
            full = _spectra.forward(series)
            model = model._replace(response=arrivals.response(frame.shape, frame.angular))
            model = frame.respectrum(model, full, 2 * len(arrivals.lag) / frame.shape[1])
            near, spectra = model.at(self.bins), full[:, self.bins]
            if turn:
                arrivals = self._grown(self._relabelled(arrivals), near, spectra)
            if turn % 2:
                arrivals = self._split(arrivals)
            arrivals, covariance = self._polished(arrivals, near, spectra, 12)
            while (fewer := self._pruned(arrivals, covariance)) is not None:
                arrivals, covariance = self._polished(fewer, near, spectra, 5)
            model = model._replace(response=arrivals.response(frame.shape, frame.angular))
            series = _spectra.completed(series, frame.missing, model)
            same = len(before.lag) == len(arrivals.lag)
            if turn > 1 and same and np.abs(before.lag - arrivals.lag).max() < frame.period / 50:
                break
        anchors = np.rint(arrivals.lag[: self.direct]).reshape(frame.shape)
        return Estimate(arrivals, anchors, frame.no_scattering, series, model)

    def score(self, estimate: Estimate) -> float:
        """The log evidence by Laplace's method, but for a constant."""
        model = estimate.model.at(self.frame.bins)
        spectra = _spectra.forward(estimate.series)
        arrivals, near = estimate.arrivals, estimate.model.at(self.bins)
        fronts, scatters = self._fronts(arrivals)
        cost, _, stiffness = self._prior(arrivals, fronts, self._slab(arrivals))
        curvature = self._derivatives(arrivals, near, spectra[:, self.bins])[1] + stiffness
        cost += np.linalg.slogdet(curvature)[1] / 2
        cost += (len(arrivals.lag) - self.direct) * self._room(self._slab(arrivals)[1])
        fit = model.log_likelihood(spectra[:, self.frame.bins])
        return fit - estimate.occam - cost - np.log(scatters).sum() * (self.frame.shape[1] - 3)

    def _slab(self, arrivals: Arrivals) -> tuple[float, float]:
        """The mean and spread of the echoes' sizes, pulled towards a wide law about zero."""
        sizes = arrivals.size[self.direct :]
        mean = sizes.sum() / (len(sizes) + 1)
        return mean, np.sqrt((np.sum((sizes - mean) ** 2) + 2 * _ECHO_SD**2) / (len(sizes) + 2))

    def _room(self, sd: float) -> float:
        """The log of an echo's prior volume in size and lag, where a sensor has about two."""
        return float(np.log(sd * self.room.span / 2 / np.sqrt(2 * np.pi)))

    def _fronts(self, arrivals: Arrivals) -> tuple[NDArray, NDArray]:
        """The precision of the direct lags with the fronts integrated out, and their scatters."""
        design, timely = self.room[:2]
        blocks = []
        for lags in arrivals.lag[: self.direct].reshape(self.frame.shape):
            least = (_SCATTER if design[:, 1].any() else 1.0) * self.frame.period
            terms, scatter = fit_front(design, lags, timely, least)
            weights = timely * (DEGREES + 1) / (DEGREES * scatter**2 + (lags - design @ terms) ** 2)
            weighted = design.T * weights
            inner = np.linalg.pinv(weighted @ design + np.diag([0.0, 0, 0, 1, 1, 1]), 1e-12)
            blocks.append((np.diag(weights) - weighted.T @ inner @ weighted, scatter))
        precisions, scatters = zip(*blocks, strict=True)
        return linalg.block_diag(*precisions), np.array(scatters)

    def _prior(
        self, arrivals: Arrivals, fronts: NDArray, slab: tuple[float, float]
    ) -> tuple[float, NDArray, NDArray]:
        """Minus the log prior, and its slope and curvature in (sizes, lags)."""
        count, direct = len(arrivals.lag), self.direct
        is_direct = np.arange(count) < direct
        precision = np.where(is_direct, _GAIN_SD, slab[1]) ** -2.0
        away, pull = arrivals.size - np.where(is_direct, 1, slab[0]), fronts @ arrivals.lag[:direct]
        # The small curvature in the lags holds the shift that all arrivals share.
        curvature = np.diag(np.r_[precision, np.full(count, (self.frame.period / 2) ** -2)])
        curvature[count : count + direct, count : count + direct] += fronts
        cost = (precision @ away**2 + pull @ arrivals.lag[:direct]) / 2
        return cost, np.r_[precision * away, pull, np.zeros(count - direct)], curvature

    def _polished(
        self, arrivals: Arrivals, model: Model, spectra: NDArray, steps: int
    ) -> tuple[Arrivals, NDArray]:
        """Levenberg-Marquardt steps on (sizes, lags). Returns their covariance too."""
        fronts, slab, count = self._fronts(arrivals)[0], self._slab(arrivals), len(arrivals.lag)

        def cost_of(trial: Arrivals) -> tuple[float, Model]:
            fitted = model._replace(response=trial.response(self.frame.shape, self.angular))
            return self._prior(trial, fronts, slab)[0] - fitted.log_likelihood(spectra), fitted

        (cost, fitted), damping = cost_of(arrivals), 1e-4
        for _ in range(steps):
            slope, curvature = self._derivatives(arrivals, fitted, spectra)
            _, pull, stiffness = self._prior(arrivals, fronts, slab)
            curvature += stiffness
            for _ in range(5):
                step = np.linalg.solve(
                    curvature + damping * np.diag(np.diag(curvature)), slope - pull
                )
                reach = self.frame.period / 8
                trial = arrivals._replace(
                    size=arrivals.size + step[:count],
                    lag=arrivals.lag + np.clip(step[count:], -reach, reach),
                )
                new, moved = cost_of(trial)
                damping *= 0.1 if new < cost else 20
                if new < cost:
                    break
            gain = cost - new
            if gain > 0:
                arrivals, cost, fitted = trial, new, moved
            if gain < 0.1:
                break
        return arrivals, np.linalg.inv(curvature)

    def _derivatives(
        self, arrivals: Arrivals, model: Model, spectra: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The log-likelihood's slope in (sizes, lags), and its curvature by variable projection."""
        source, sensor = np.tile(arrivals.source, 2), np.tile(arrivals.sensor, 2)
        phases = np.exp(-1j * arrivals.lag[:, None] * self.angular)
        change = np.vstack([phases, -1j * self.angular * phases * arrivals.size[:, None]])
        sources, covariance = model.sources(spectra), model.covariance()
        left = spectra - model.predict(sources)
        doubt = np.einsum("lsf,lkf->ksf", model.response, covariance)
        wanted = (left * sources.conj()[:, None] - doubt) / model.noise
        slope = 2 * np.einsum("af,af->a", change.conj(), wanted[source, sensor]).real

        change *= sources[source] / np.sqrt(model.noise)[sensor]
        flat = change.view(float)
        curvature = flat @ flat.T * (sensor[:, None] == sensor)
        root = (
            np.sqrt(covariance)
            if len(sources) == 1
            else np.linalg.cholesky(covariance.T).T.swapaxes(0, 1).conj()
        )
        for taken in np.einsum("lsf,lkf->ksf", model.response / np.sqrt(model.noise), root):
            flat = (change * taken.conj()[sensor]).view(float)
            curvature -= flat @ flat.T
        return slope, 2 * curvature

    def _grown(self, arrivals: Arrivals, model: Model, spectra: NDArray) -> Arrivals:
        """With the best new echo on each sensor where one may pay, given the sources."""
        model = model._replace(response=arrivals.response(self.frame.shape, self.angular))
        sources = model.sources(spectra)
        new: list[tuple] = []
        white = (spectra - model.predict(sources)) / np.sqrt(model.noise)
        delays = arrivals.lag[: self.direct].reshape(self.frame.shape)
        for sensor, left in enumerate(white):
            own = arrivals.take(arrivals.sensor == sensor)
            scaled = sources / np.sqrt(model.noise[sensor])
            present = np.exp(-1j * own.lag[:, None] * self.angular) * scaled[own.source]
            present = np.vstack([present, 1j * self.angular * present]).view(float)
            basis = np.linalg.qr(present.T)[0]
            best: tuple[float, tuple] = (_WORTH_TRYING, ())
            for source in np.flatnonzero(np.bincount(own.source) <= self.room.slots):
                first = delays[source, sensor]
                tried = (
                    self.later_phases * scaled[source] * np.exp(-1j * first * self.angular)
                ).view(float)
                energy = np.sum(tried[0] ** 2)
                tried = tried - tried @ basis @ basis.T
                cross, free = tried @ left.view(float), np.sum(tried**2, axis=1) + 0.5 / _ECHO_SD**2
                pick = np.argmax(cross**2 / free)
                if cross[pick] ** 2 / free[pick] > best[0]:
                    size = cross[pick] / max(free[pick], energy / 4)
                    best = (
                        cross[pick] ** 2 / free[pick],
                        (source, sensor, first + self.later[pick], size),
                    )
            new += [best[1]] if best[1] else []
        return arrivals.join(Arrivals(*map(np.array, zip(*new, strict=True)))) if new else arrivals

    def _split(self, arrivals: Arrivals) -> Arrivals:
        """With two arrivals in the place of each that is as large as two."""
        if len(arrivals.lag) < 1.5 * self.direct:
            return arrivals
        usual, is_direct = (
            np.median(arrivals.size[self.direct :]),
            np.arange(len(arrivals.lag)) < self.direct,
        )
        own = np.where(is_direct, np.median(arrivals.size[: self.direct]), usual)
        group = arrivals.source * self.frame.shape[1] + arrivals.sensor
        excess = (arrivals.size - own) / usual * (np.bincount(group)[group] <= self.room.slots)
        order = np.argsort(-excess)
        large = order[np.unique(group[order], return_index=True)[1]]
        large = large[excess[large] > 0.4]
        size, lag = arrivals.size.copy(), arrivals.lag.copy()
        size[large] *= own[large] / (own[large] + usual)
        lag[large] -= self.gap * 2 / 3
        later = arrivals.take(large)
        later = later._replace(size=later.size - size[large], lag=later.lag + self.gap * 2 / 3)
        return arrivals._replace(size=size, lag=lag).join(later)

    def _relabelled(self, arrivals: Arrivals) -> Arrivals:
        """With a new direct arrival on the front, where a sensor's lies far from it."""
        design, timely = self.room[:2]
        if not design[:, 1].any() or timely.sum() < 5:
            return arrivals
        lag, size, odd = arrivals.lag.copy(), arrivals.size.copy(), []
        for source, lags in enumerate(arrivals.lag[: self.direct].reshape(self.frame.shape)):
            # The front of least median residual, as up to half the labels may be wrong.
            some = np.random.default_rng(0).choice(np.flatnonzero(timely), (200, 3))
            fronts = (np.linalg.pinv(design[some, :3]) @ lags[some, None])[..., 0] @ design[:, :3].T
            misses = np.sort(np.abs(fronts - lags)[:, timely])[:, (timely.sum() + 3) // 2 - 1]
            front = fronts[misses.argmin()]
            far = np.abs(lags - front) > max(self.frame.period / 8, 4 * misses.min())
            for sensor in np.flatnonzero(timely & far):
                odd.append(source * len(lags) + sensor)
                lag[odd[-1]], size[odd[-1]] = front[sensor], 0.5
        return arrivals._replace(lag=lag, size=size).join(arrivals.take(np.array(odd, int)))

    def _pruned(self, arrivals: Arrivals, covariance: NDArray) -> Arrivals | None:
        """Without each sensor's weakest echo, where it does not pay; None if all of them do."""
        count = len(arrivals.lag)
        (mean, sd), size_variance = self._slab(arrivals), np.diag(covariance)[:count]
        volume = size_variance * np.diag(covariance)[count:] - np.diag(covariance, count) ** 2
        # Savage and Dickey's ratio of the prior to the posterior density at a size of zero.
        worth = (arrivals.size**2 / size_variance - (mean / sd) ** 2 + np.log(np.abs(volume))) / 2
        worth -= self._room(sd)
        after = arrivals.lag - arrivals.lag[arrivals.source * self.frame.shape[1] + arrivals.sensor]
        worth[(after < self.gap / 2) | (after > 1.2 * self.room.span)] = -1e3
        worth[: self.direct] = np.inf
        order = np.argsort(worth)
        weakest = order[np.unique(arrivals.sensor[order], return_index=True)[1]]
        # Those far below the price go first, as their loss makes the others worth more.
        dropped = weakest[worth[weakest] < min(0, worth.min() + 3)]
        if not len(dropped):
            return None
        step = -covariance[:, dropped] @ np.linalg.solve(
            covariance[np.ix_(dropped, dropped)], arrivals.size[dropped]
        )
        reach = self.frame.period / 8
        moved = arrivals._replace(
            size=arrivals.size + step[:count],
            lag=arrivals.lag + np.clip(step[count:], -reach, reach),
        )
        return moved.take(np.delete(np.arange(count), dropped))
