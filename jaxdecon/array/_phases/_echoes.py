"""Copies of the first arrival, each delayed, scaled, turned in phase and attenuated.

Without them, the beam is noise whose variance only falls after the first arrival. That makes the
test a matched filter for a compact source, and an autocorrelation for a long one. A real phase also
brings a coda of its own, so the variance may rise again at each, and such a rise counts for it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, special

from jaxdecon.array._phases._wave import Wave

MOST, DRAWS = 8, 1000
_LOSSES = np.array([0, 0.5, 1, 2, 3.5])
"""Nepers of attenuation at the band's middle, with their prior weights below."""
_LOSS_PRIOR = np.array([0.4, 0.25, 0.17, 0.12, 0.06])
_LEAST_Q = 25.0
"""A phase is attenuated only on the path by which it is late, so t* is at most its delay over Q."""
_EXPECTED = 0.3
"""Phases in a record, before it is seen."""
_SIZE, _LEAST_SIZE, _MISFIT = 0.6, 0.12, 0.028
"""Relative to the first arrival: the prior's scale and its hole, and what no copy is exact to."""
_SHARED_T = 2.2
_TURNS, _WORTH_TRYING, _WORTH_KEEPING = 4, -4.0, 0.01
_APART = 12.0
"""Independent samples of a level envelope, that set a phase apart from the first arrival."""
_CHANCE_RISE = 4.0
"""The log likelihood that a rise in the variance can gain in noise."""


class Phase(NamedTuple):
    """Draws, relative to the first arrival."""

    delay: NDArray
    amplitude: NDArray
    probability: float
    attenuation: float = 0.0
    """t*, in seconds."""


class _Echo(NamedTuple):
    loss: int
    lag: int
    rises: bool
    """Whether it brings a coda."""


class _Fit(NamedTuple):
    echoes: list[_Echo]
    sizes: NDArray
    template: NDArray
    """The first arrival's transform."""
    left: NDArray
    """The beam without the echoes."""


def _rises(echoes: list[_Echo]) -> list[int]:
    return [each.lag for each in echoes if each.rises]


class Search:
    def __init__(self, wave: Wave, earliest: float, latest: float) -> None:
        self._wave, self._beam, frequencies = wave, wave.beam, wave.frequencies
        self._length, self._cycle = len(self._beam), 1 / wave.width / wave.step
        self._t_stars = _LOSSES / (np.pi * np.average(frequencies, weights=wave.shape))
        filters = np.exp(-np.pi * self._t_stars[:, None] * frequencies)
        filters /= np.sqrt(np.average(filters**2, axis=1, weights=wave.colour))[:, None]
        self._filters = np.pad(filters, ((0, 0), (0, self._length - len(frequencies))))
        # An echo cannot be told from the first arrival while the two are alike by their band alone.
        alike = np.abs(fft.ifft(filters * wave.shape, self._length))[:, : self._length // 2]
        alike = np.maximum.accumulate(alike[:, ::-1], axis=1)[:, ::-1] / alike[:, :1]
        lags = np.arange(self._length // 2) * wave.step
        latest = min(latest, (wave.size - wave.first) * wave.step - 1 / wave.width)
        allowed = (alike < 0.1) & (lags >= max(earliest, 3 / wave.width)) & (lags <= latest)
        allowed &= self._t_stars[:, None] <= lags / _LEAST_Q
        chances = _EXPECTED * _LOSS_PRIOR / max(allowed[0].sum(), 1)
        self._log_prior = np.where(allowed, np.log(chances)[:, None], -np.inf)
        self._near = round(2.5 * self._cycle)

    def phases(self, random: np.random.Generator) -> list[Phase]:
        """Added one at a time while the next has a chance, then each judged beside the rest."""
        fit = self._settled([], self._beam)
        while len(fit.echoes) < MOST:
            odds = self._odds(fit, fit.left, self._wave.envelope(fit.left, _rises(fit.echoes)))[0]
            for echo in fit.echoes:
                odds[:, max(echo.lag - self._near, 0) : echo.lag + self._near + 1] = -np.inf
            loss, lag = map(int, np.unravel_index(odds.argmax(), odds.shape))
            if odds[loss, lag] == -np.inf:
                break
            rise = self._rise(fit.left, _rises(fit.echoes), lag)
            if special.logsumexp(odds[:, self._around(lag)]) + rise < _WORTH_TRYING:
                break
            tried = self._settled([*fit.echoes, _Echo(loss, lag, False)], fit.left)
            if self._rise(tried.left, _rises(fit.echoes), lag):
                tried = self._settled([*fit.echoes, _Echo(loss, lag, True)], tried.left)
            if self._judged(tried, len(fit.echoes), random).probability < _WORTH_KEEPING:
                break
            fit = tried
        found = [self._judged(fit, index, random) for index in range(len(fit.echoes))]
        return sorted(found, key=lambda phase: phase.delay.mean())

    def _around(self, lag: int) -> slice:
        return slice(max(lag - self._near // 2, 0), lag + self._near // 2 + 1)

    def _copies(self, template: NDArray, echoes: list[_Echo]) -> NDArray:
        copies = [np.roll(fft.ifft(template * self._filters[e.loss]), e.lag) for e in echoes]
        return np.reshape(copies, (len(echoes), self._length))

    def _weights(self, envelope: NDArray) -> NDArray:
        weights = np.pad(1 / envelope, (0, self._length - len(envelope)))
        weights[: self._wave.first] = 0
        return weights

    def _spectrum(self, trace: NDArray, weights: NDArray) -> NDArray:
        """With a mean of 1. The narrower it is, the fewer of the samples are independent."""
        power = np.abs(fft.fft(trace * np.sqrt(weights))) ** 2
        power = ndimage.uniform_filter1d(power, len(self._wave.frequencies) // 10 + 1, mode="wrap")
        return power / power.mean()

    def _settled(self, echoes: list[_Echo], left: NDArray) -> _Fit:
        """Fit echoes and first arrival in turn, since a long source overlaps its own echoes."""
        wave, sizes = self._wave, np.zeros(0)
        for _ in range(_TURNS if echoes else 1):
            template = fft.fft(left[: wave.size] * wave.opening(left), self._length)
            copies = self._copies(template, echoes)
            weighted = copies.conj() * self._weights(wave.envelope(left, _rises(echoes)))
            if echoes:
                sizes = np.linalg.lstsq(weighted @ copies.T, weighted @ self._beam, 1e-6)[0]
            left = self._beam - sizes @ copies
        return _Fit(echoes, sizes, template, left)

    def _rise(self, trace: NDArray, others: list[int], lag: int) -> float:
        """The log odds that a trace grows livelier at `lag`, where they favour it."""
        without, within = (self._wave.envelope(trace, lags) for lags in (others, [*others, lag]))
        crowding = np.mean(self._spectrum(trace, self._weights(within)) ** 2)
        return max(float(np.log(without / within).sum() / crowding) - _CHANCE_RISE, 0)

    def _steady(self, envelope: NDArray, lags: NDArray) -> NDArray:
        """For how many independent samples an envelope keeps the level that it has at each lag."""
        levels = np.cumsum(np.diff(envelope, prepend=0) != 0)
        return np.bincount(levels)[levels].take(self._wave.first + lags, mode="clip") / self._cycle

    def _odds(self, fit: _Fit, trace: NDArray, envelope: NDArray) -> tuple[NDArray, ...]:
        """For each attenuation and lag: an echo's log odds, its size, and the size's variance."""
        weights, half = self._weights(envelope), self._length // 2
        copies = fit.template * self._filters
        score = fft.ifft(fft.fft(trace * weights) * copies.conj())[:, :half]
        energies = np.abs(fft.ifft(copies)) ** 2
        information = fft.ifft(fft.fft(weights) * fft.fft(energies).conj()).real[:, :half]
        information = np.maximum(information, 1e-9 * information.max())
        powers = np.abs(copies) ** 2
        crowding = powers @ self._spectrum(fit.left, weights) / powers.sum(axis=1)
        sizes, variances = score / information, crowding[:, None] / information + _MISFIT**2
        # The envelope is itself estimated, from few samples where it falls fast: Student's tails.
        own = energies[0].sum() ** 2 / (energies[0] ** 2).sum() / self._cycle
        freedom = self._steady(envelope, np.arange(half)) + own / 2 + 1
        plain = np.abs(sizes) ** 2 / variances / freedom + 1e-12
        variances = variances * plain / np.log1p(plain)

        def evidence(scale: float) -> NDArray:
            total = variances + scale**2
            gain = np.abs(sizes) ** 2 * (1 / variances - 1 / total)
            return gain + np.log(scale**2 * variances / total / (_SIZE**2 - _LEAST_SIZE**2))

        wide, hole = evidence(_SIZE), evidence(_LEAST_SIZE)
        factor = wide + np.log(-np.expm1(np.minimum(hole - wide, -1e-12)))
        return factor + self._log_prior, sizes, variances

    def _judged(self, fit: _Fit, index: int, random: np.random.Generator) -> Phase:
        wave, echo, copies = self._wave, fit.echoes[index], self._copies(fit.template, fit.echoes)
        copy = copies[index]
        trace, near = fit.left + fit.sizes[index] * copy, self._around(echo.lag)
        others = _rises([each for each in fit.echoes if each != echo])
        # Between the envelopes with and without the echo, as a likelihood ratio would be.
        envelope = np.sqrt(wave.envelope(fit.left, others) * wave.envelope(trace, others))
        # Where the first arrival is still dying away, a swell of its own looks like a copy.
        whole = wave.envelope(self._beam)
        apart = 1 / (1 + (_APART / self._steady(whole, np.array([echo.lag]))[0]) ** 2)
        envelope = envelope**apart * whole ** (1 - apart)
        # Copies that overlap can stand in for each other.
        gram = (copies.conj() * self._weights(envelope)) @ copies.T
        doubt = float(np.abs(gram[index, index] * np.linalg.pinv(gram)[index, index]))
        odds, sizes, variances = (
            each[:, near] for each in self._odds(fit, trace, envelope * max(doubt, 1))
        )
        chance = special.expit(special.logsumexp(odds) + self._rise(fit.left, others, echo.lag))
        # An echo under one sensor leaks into the beam, but the others do not have it.
        weighted = copy.conj() * self._weights(envelope)
        own = (wave.traces - (self._beam - trace)) @ weighted / (weighted @ copy)
        scatter = np.var(own, ddof=1) / len(own) + 1e-12
        shared = special.expit(
            4 * np.log(np.abs(own.mean()) ** 2 / scatter / _SHARED_T**2 + 1e-300)
        )
        drawn = random.choice(odds.size, DRAWS, p=special.softmax(odds).ravel())
        loss, lag = np.unravel_index(drawn, odds.shape)
        errors = random.normal(size=(DRAWS, 2)) @ np.array([1, 1j])
        errors *= np.sqrt(np.maximum(variances[loss, lag], scatter) / 2)
        return Phase(
            delay=(near.start + lag + random.uniform(-0.5, 0.5, DRAWS)) * wave.step,
            amplitude=np.abs(sizes[loss, lag] + errors),
            probability=float(chance * shared),
            attenuation=float(self._t_stars[loss].mean()),
        )
