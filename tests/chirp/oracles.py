"""The chirp model written out with dense matrices, sharing no code with the package."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp


def columns(peaks, times, parts):
    """(value, coefficient), with the parts of complex samples one after the other."""
    waves = [np.exp(1j * (omega * times + beta * times**2)) for omega, beta in peaks]
    one = np.ones(len(times))
    every = np.array([*waves, *(1j * wave for wave in waves), *[one, 1j * one][:parts]]).T
    return np.vstack([every.real, every.imag][:parts])


def noise_covariance(times, variance, correlation, parts):
    """`variance` is that of the innovations."""
    lags = np.abs(times[:, None] - times[None, :])
    return np.kron(np.eye(parts), variance / (1 - correlation**2) * correlation**lags)


def log_likelihood(data, peaks, variance, correlation):
    parts = len(data.values)
    basis = columns(peaks, data.times, parts) * data.prior.coefficient_sd
    covariance = basis @ basis.T + noise_covariance(data.times, variance, correlation, parts)
    return stats.multivariate_normal(cov=covariance).logpdf(data.values.ravel())


def quadrature(data, frequencies=120, rates=480):
    """One real chirp in white noise, on a grid over every distinct (ω, β), and over log σ².

    Returns the points, their probabilities, and the log Bayes factor against noise alone.
    """
    (y,), t, (sd, shape, scale) = data.values, data.times, data.prior
    omega = (np.arange(frequencies) + 0.5) / frequencies * np.pi
    beta = ((np.arange(rates) + 0.5) / rates - 0.5) * np.pi
    points = np.stack(np.meshgrid(omega, beta), -1).reshape(-1, 2)
    phase = points @ np.array([t, t**2])
    variances = np.exp(np.arange(-3.5, 1.5, 0.2))

    def evidence(basis):
        eigenvalues, vectors = np.linalg.eigh(basis @ basis.transpose(0, 2, 1))
        projected = np.einsum("gcd,gc->gd", vectors, basis @ y) ** 2
        terms = [
            -(len(y) / 2 + shape) * np.log(v)
            - (y @ y / 2 + scale - (projected / (eigenvalues + v / sd**2)).sum(1) / 2) / v
            - np.log1p(eigenvalues * sd**2 / v).sum(1) / 2
            for v in variances
        ]
        return logsumexp(terms, axis=0)

    heights = evidence(np.stack([np.cos(phase), np.sin(phase), np.ones_like(phase)], 1))
    total = logsumexp(heights)
    factor = total - np.log(len(points)) - evidence(np.ones((1, 1, len(y))))[0]
    return points, np.exp(heights - total), factor
