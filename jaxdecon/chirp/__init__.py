"""Find, count and forecast chirps, with no starting values (after Mazumder)."""

from jaxdecon.chirp._fit import fit
from jaxdecon.chirp._report._result import Result
from jaxdecon.chirp._simulate import simulate

__all__ = ["Result", "fit", "simulate"]
