"""Fault slip over time from a geodetic network, by a mixture Kalman filter (Higuchi and Fukuda)."""

from jaxdecon.io.geodesy._gnss import Network, read_network
from jaxdecon.slip._fit import fit
from jaxdecon.slip._prepare._fault import Fault
from jaxdecon.slip._prepare._fault_files import read_fault
from jaxdecon.slip._prepare._green import half_space_green, strike_slip_green
from jaxdecon.slip._prepare._mesh import Mesh
from jaxdecon.slip._report._result import Result
from jaxdecon.slip._simulate import simulate

__all__ = [
    "Fault",
    "Mesh",
    "Network",
    "Result",
    "fit",
    "half_space_green",
    "read_fault",
    "read_network",
    "simulate",
    "strike_slip_green",
]
