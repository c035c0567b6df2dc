"""An autoregression's coefficients, from its partial autocorrelations."""

from typing import Any


def polynomial(reflection: Any) -> list[Any]:
    """1, −φ₁, −φ₂, … by Levinson's recursion along the first axis, of NumPy's arrays or JAX's."""
    terms = [1 + 0 * reflection[0]]
    for each in reflection:
        inner = [own - each * other for own, other in zip(terms[1:], terms[:0:-1], strict=True)]
        terms = [terms[0], *inner, -each]
    return terms
