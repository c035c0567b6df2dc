"""The models of a pulse train, written out plainly with SciPy and no shared code."""

import itertools

import numpy as np
from scipy import stats
from scipy.special import expit


def count_probability(count, logit_loss, log_run):
    def outlasts(lost):
        return (1 + lost / np.exp(log_run)) ** -3.0

    if count == 1:
        return 1 - expit(logit_loss)
    return expit(logit_loss) * (outlasts(count - 2) - outlasts(count - 1))


def steps(gap, position, period, most):
    """Each (place before, count or −1, place after, density) of a gap between genuine arrivals."""
    levels, variances = np.exp(position[:period]), np.exp(2 * position[period : 2 * period])
    _, tail, loss, run, _, pause = position[2 * period :]
    degrees = 1 + np.exp(tail)
    peak = stats.t.pdf(0, degrees)
    priors = [expit(-pause) * count_probability(count, loss, run) for count in range(1, most + 1)]
    restart = expit(pause) * 10 / (10 + gap) ** 2 / period

    def student(residual, scale):
        return peak / scale * (1 + (residual / scale) ** 2 / degrees) ** (-(degrees + 1) / 2)

    for before in range(period):
        for count in range(1, most + 1):
            sent = (before + np.arange(count)) % period
            scale = np.sqrt(variances[sent].sum(axis=0))
            noise = student(gap - levels[sent].sum(axis=0), scale)
            density = priors[count - 1] * noise
            yield before, count, (before + count) % period, density
        for after in range(period):
            yield before, -1, after, restart


def patterns(times, position, period, most=6):
    """Every pattern, as each arrival's count (0 spurious, −1 pause, −2 first), with its density."""
    rate, size = np.exp(position[-2]), len(times)
    found = {}
    for flags in itertools.product([True, False], repeat=size):
        if "000" in "".join("01"[flag] for flag in flags):
            continue
        genuine = np.flatnonzero(flags)
        ends = times[genuine[0]] - times[0] + times[-1] - times[genuine[-1]]
        shared = rate ** (size - len(genuine)) * np.exp(-rate * np.ptp(times) - ends)
        paths = [((-2,), place, shared / period) for place in range(period)]
        for gap in np.diff(times[genuine]):
            ways = list(steps(gap, position, period, most))
            paths = [
                ((*counts, count), after, weight * density)
                for counts, place, weight in paths
                for before, count, after, density in ways
                if before == place
            ]
        for counts, _, weight in paths:
            pattern = np.zeros(size, int)
            pattern[genuine] = counts
            found[tuple(pattern)] = found.get(tuple(pattern), 0) + weight
    return found


def likelihoods(times, positions, period, most=4):
    """The sum of `patterns` for (parameter, draw) positions, taken by the last genuine arrival."""
    rate, reach = np.exp(positions[-2]), np.zeros((len(times), period, positions.shape[1]))
    for now, time in enumerate(times):
        if now < 3:
            reach[now] += rate**now * np.exp(times[0] - time) / period
        for last in range(max(now - 3, 0), now):
            for before, _, after, density in steps(time - times[last], positions, period, most):
                reach[now, after] += reach[last, before] * rate ** (now - last - 1) * density
    ends = [reach[-1 - k] * rate**k * np.exp(times[-1 - k] - times[-1]) for k in range(3)]
    return np.sum(ends, axis=(0, 1)) * np.exp(-rate * np.ptp(times))


def draw_prior(random, priors, period, size):
    """(parameter, draw)."""
    centre = random.normal(*priors.log_centre, size)
    loss, pause = random.beta(*priors.loss, size), random.beta(*priors.pause, size)
    return np.vstack(
        [
            random.normal(*priors.log_level, (period, size)),
            centre + priors.scale_spread * random.standard_t(2, (period, size)),
            centre,
            random.normal(*priors.tail, size),
            np.log(loss / (1 - loss)),
            random.normal(*priors.log_run, size),
            np.log(random.gamma(priors.spurious[0], 1 / priors.spurious[1], size)),
            np.log(pause / (1 - pause)),
        ]
    )


def paper_joint(intervals, states, period, priors):
    """log p(z, s) under the paper's model: a multivariate t, and a Pólya urn for each row."""
    sent = np.arange(1, sum(states) + 1)
    columns = [np.ones(len(sent))]
    for harmonic in range(1, period // 2 + 1):
        columns += [wave(2 * np.pi * harmonic * sent / period) for wave in (np.cos, np.sin)]
    design = np.add.reduceat(np.column_stack(columns[:period]), np.cumsum(states) - states)
    shape = (
        (np.diag(states) + priors.variance * design @ design.T) * priors.squares / priors.degrees
    )
    urns = np.tile(priors.transition, (3, 1))
    total = np.log(urns[0, states[0] - 1] / urns[0].sum())
    for before, after in itertools.pairwise(np.array(states) - 1):
        total += np.log(urns[before, after] / urns[before].sum())
        urns[before, after] += 1
    return total + stats.multivariate_t.logpdf(intervals, shape=shape, df=priors.degrees)
