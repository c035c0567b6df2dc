"""The five simulations of Mazumder's paper, and the Cramér–Rao bound for them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon import chirp


class Case(NamedTuple):
    samples: int
    """Those that are fitted. The paper holds its last one back."""
    a: float
    b: float
    alpha: float
    beta: float
    variance: float
    rho: float | None
    prior_variance: float
    published_start: tuple[float, float]
    """The (α, β) at which the paper's annealing ended."""

    def simulate(self, seed: int, forecast: int = 5) -> Any:
        return chirp.simulate(
            seed=seed,
            samples=self.samples,
            alpha=self.alpha,
            beta=self.beta,
            amplitude=np.hypot(self.a, self.b),
            phase=-np.arctan2(self.b, self.a),
            noise_sd=self.variance**0.5,
            rho=self.rho,
            forecast=forecast,
        )

    def bound(self) -> NDArray:
        """The least variances of unbiased estimates of α and β, with A and B unknown."""
        t = np.arange(1.0, self.samples + 1)
        cosine, sine = (f(self.alpha * t + self.beta * t**2) for f in (np.cos, np.sin))
        turned = self.b * cosine - self.a * sine
        slopes = np.column_stack([t * turned, t**2 * turned, cosine, sine])
        lags = np.abs(t[:, None] - t)
        covariance = self.variance * (lags == 0 if self.rho is None else np.exp(-self.rho * lags))
        return np.diag(np.linalg.inv(slopes.T @ np.linalg.solve(covariance, slopes)))[:2]

    def on_true_peak(self, component: dict[str, Any], truth: dict[str, Any]) -> bool:
        """Whether the likeliest peak has the true phase, but for a constant, to a radian rms."""
        if not component["peaks"]:
            return False
        t = np.arange(1.0, self.samples + 1)
        alpha, beta = (component["peaks"][0][name] - truth[name][0] for name in ("alpha", "beta"))
        return bool(np.std(alpha * t + beta * t**2) < 1)


CASES = {
    "1": Case(100, 2.0, 1.25, 1.75, 1.05, 0.5, None, 1.0, (1.81, 1.00)),
    "2": Case(100, 1.5, 1.5, 1.0, 1.0, 0.5, None, 1.0, (0.85, 1.18)),
    "3": Case(100, 2.0, 2.0, 1.75, 1.75, 2.0, None, 2.0, (1.72, 1.78)),
    "4": Case(19, 2.0, 2.0, 1.75, 1.75, 2.0, None, 2.0, (1.68, 1.54)),
    "correlated": Case(100, 2.93, 1.91, 2.5, 0.1, 0.5, np.log(2), 1.0, (2.41, 0.18)),
}


def covers(estimate: dict[str, float], value: float) -> bool:
    return bool(estimate["lower"] <= value <= estimate["upper"])
