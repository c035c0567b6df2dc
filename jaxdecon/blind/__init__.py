"""A wavelet's true phase, and the innovations behind a trace (Lii and Rosenblatt 1982)."""

from jaxdecon.blind._fit import fit
from jaxdecon.blind._report._result import Result
from jaxdecon.blind._simulate import simulate

__all__ = ["Result", "fit", "simulate"]
