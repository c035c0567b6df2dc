"""Pulse trains: jitter or stagger, its period, and the pulses that were lost or are spurious."""

from jaxdecon.pulses._fit import fit
from jaxdecon.pulses._simulate import simulate

__all__ = ["fit", "simulate"]
