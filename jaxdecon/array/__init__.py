"""Source waveform, echoes and direction from the recordings of an array (Lin et al. 2016)."""

from jaxdecon.array._fit import fit
from jaxdecon.array._model._priors import Priors
from jaxdecon.array._paper._sampler import Model
from jaxdecon.array._report._result import Result
from jaxdecon.array._scan._result import ScanResult
from jaxdecon.array._scan._scan import scan
from jaxdecon.array._simulate import simulate

__all__ = ["Model", "Priors", "Result", "ScanResult", "fit", "scan", "simulate"]
