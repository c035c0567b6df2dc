"""State-space models that are hard in different ways, and their posterior by dense algebra."""

import numpy as np
from scipy import linalg, stats

from jaxdecon_kernels import kalman


def covariance(random, size, rank=None, batch=()):
    root = random.normal(size=(*batch, size, rank or 2 * size))
    return root @ root.swapaxes(-1, -2) / root.shape[-1]


def general(random, batch=()):
    return kalman.Model(
        random.normal(size=3),
        covariance(random, 3),
        0.5 * random.normal(size=(*batch, 3, 3)),
        covariance(random, 3, batch=batch),
        random.normal(size=(*batch, 2, 3)),
        covariance(random, 2, batch=batch),
    )


def from_parts(*parts):
    return kalman.Model(*(np.asarray(part, float) for part in parts))


def companion(ar, size):
    """The transition, its noise and the stationary covariance, for a state of `size` lags."""
    transition, noise = np.eye(size, k=-1), np.zeros((size, size))
    transition[0, : len(ar)], noise[0, 0] = ar, 1.0
    return linalg.solve_discrete_lyapunov(transition, noise), transition, noise


def cases(count):
    """Functions of a random generator that make each model, for `count` times."""
    paper = (2.7947, -2.6699, 0.8673)
    return {
        "constant": general,
        "time-varying": lambda random: general(random, (count,)),
        "companion": lambda random: from_parts(
            np.zeros(6), *companion(paper, 6), random.normal(size=(2, 6)), 60 * np.eye(2)
        ),
        "companion from a known start": lambda random: from_parts(
            np.ones(4),
            np.zeros((4, 4)),
            *companion((0.5, -0.3), 4)[1:],
            random.normal(size=(2, 4)),
            np.eye(2),
        ),
        "noise of rank one": lambda random: general(random)._replace(
            initial_cov=covariance(random, 3, 1),
            transition_cov=covariance(random, 3, 1),
        ),
        "no process noise": lambda random: general(random)._replace(
            transition_cov=np.zeros((3, 3))
        ),
        "autoregression seen exactly": lambda random: from_parts(
            np.zeros(3), *companion((0.5, -0.3), 3), [[1, 0, 0]], [[0]]
        ),
        "moving average seen exactly": lambda random: from_parts(
            np.zeros(3), *companion((0.0,), 3), [[1, 0.3, 0.05]], [[0]]
        ),
        "autoregression seen exactly, a step late": lambda random: from_parts(
            np.zeros(3), *companion((0.5, -0.3), 3), [[0, 1, 0]], [[0]]
        ),
        "moving average with no stable inverse": lambda random: from_parts(
            np.zeros(3), *companion((0.0,), 3), [[1, 5, 0]], [[0]]
        ),
    }


def padded(model, observations, size=6, width=2):
    """The same problem in one shape for all: time-varying, with spare states and observations.

    The spare states are white noise that nothing sees, and the spare observations are missing.
    """

    def grown(matrix, rows, columns, spare):
        whole = np.tile(spare * np.eye(rows, columns), (*matrix.shape[:-2], 1, 1))
        whole[..., : matrix.shape[-2], : matrix.shape[-1]] = matrix
        return whole

    shapes = ((size, size, 0.0), (size, size, 1.0), (width, size, 0.0), (width, width, 1.0))
    varying = (
        np.broadcast_to(grown(matrix, *shape), (len(observations), *shape[:2]))
        for matrix, shape in zip(model[2:], shapes, strict=True)
    )
    mean = np.pad(model.initial_mean, (0, size - len(model.initial_mean)))
    spare = ((0, 0), (0, width - observations.shape[1]))
    model = kalman.Model(mean, grown(model.initial_cov, size, size, 1.0), *varying)
    return model, np.pad(observations, spare, constant_values=np.nan)


def at(matrix, time):
    return np.asarray(matrix if matrix.ndim == 2 else matrix[time])


def with_inputs(random, model, count, batch=()):
    """The model with both offsets and both control matrices, which have the `batch` axes."""
    width, size = model.emission.shape[-2:]
    return model._replace(
        transition_offset=random.normal(size=(*batch, size)),
        emission_offset=random.normal(size=(*batch, width)),
        transition_control=random.normal(size=(*batch, size, 4)),
        emission_control=random.normal(size=(*batch, width, 4)),
        inputs=random.normal(size=(count, 4)),
    )


def intercepts(model, side, count):
    """All that is added to the "transition" or the "emission", with a row for each time."""
    offset, control = (getattr(model, f"{side}_{name}") for name in ("offset", "control"))
    rows = np.zeros((count, getattr(model, side).shape[-2]))
    for time in range(count):
        if offset is not None:
            rows[time] += offset if offset.ndim == 1 else offset[time]
        if control is not None:
            rows[time] += at(control, time) @ model.inputs[time]
    return rows


def joint(model, count):
    """The prior mean and covariance of all states, and the matrices that observe them."""
    size = len(model.initial_mean)
    response = np.eye(count * size).reshape(count, size, -1)
    for time in range(1, count):
        response[time] += at(model.transition, time - 1) @ response[time - 1]
    response = response.reshape(count * size, -1)
    shocks = [model.initial_cov, *(at(model.transition_cov, time) for time in range(count - 1))]
    return (
        response @ np.append(model.initial_mean, intercepts(model, "transition", count)[:-1]),
        response @ linalg.block_diag(*shocks) @ response.T,
        linalg.block_diag(*(at(model.emission, time) for time in range(count))),
        linalg.block_diag(*(at(model.emission_cov, time) for time in range(count))),
    )


def observe(random, model, count):
    """Observations from the model, with single entries and a whole time missing."""
    mean, cov, emission, noise = joint(model, count)
    values = random.multivariate_normal(emission @ mean, emission @ cov @ emission.T + noise)
    values = values.reshape(count, -1) + intercepts(model, "emission", count)
    values[1:2, 0] = values[3:4] = values[4:5, -1] = np.nan
    return values


def posterior(model, observations):
    """The log-likelihood, and the mean and covariance of all states as one vector."""
    mean, cov, emission, noise = joint(model, len(observations))
    values = np.ravel(observations - intercepts(model, "emission", len(observations)))
    seen = ~np.isnan(values)
    emission, values = emission[seen], values[seen]
    marginal = emission @ cov @ emission.T + noise[np.ix_(seen, seen)]
    gain = np.linalg.solve(marginal, emission @ cov).T
    miss = values - emission @ mean
    log_likelihood = stats.multivariate_normal(cov=marginal).logpdf(miss)
    return log_likelihood, mean + gain @ miss, cov - gain @ emission @ cov
