"""The deviance information criterion (Spiegelhalter et al. 2002), the source integrated out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon.inference._diagnostics import diagnose


def criterion(order: int, log_likelihood: NDArray, plug_ins: NDArray) -> dict[str, Any]:
    """DIC from (chain, draw) log-likelihoods, and those at each chain's posterior mean."""
    deviance = -2 * log_likelihood
    parameters = deviance.mean() + 2 * np.mean(plug_ins)
    effective = max(diagnose({"deviance": deviance}).min_ess, 1.0)
    return {
        "order": order,
        "dic": deviance.mean() + parameters,
        "dic_error": 2 * deviance.std() / np.sqrt(effective),
        "effective_parameters": parameters,
    }
