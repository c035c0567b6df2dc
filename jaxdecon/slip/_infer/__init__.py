"""The baseline, the mixture Kalman filter and the exact smoother: Problem -> Posterior."""
