"""Hidden Markov chains: forward, backward, smoothing, path sampling (FFBS) and Viterbi.

    P(x[0] = j) = initial[j]
    P(x[t + 1] = j | x[t] = i) = transition[t, i, j]
    log p(y[t] | x[t] = j) = log_emission[t, j]

The transition is one matrix, or has a leading time axis as long as the emissions (the last is then
unused). It may hold zeros, and its rows need not sum to one. A missing observation is a row of
zeros in `log_emission`. The recursions are those of Rabiner (1989).

A `Trellis` is the form for a long chain with few ways into each state, whose matrices would not fit
in memory: it lists its edges, a block of times at once.
"""

from jaxdecon_kernels.markov._dense import (
    Marginals,
    Path,
    backward,
    forward,
    sample,
    smooth,
    viterbi,
)
from jaxdecon_kernels.markov._trellis import (
    Edges,
    Trellis,
    TrellisPath,
    trellis_forward,
    trellis_sample,
    trellis_viterbi,
)

__all__ = [
    "Edges",
    "Marginals",
    "Path",
    "Trellis",
    "TrellisPath",
    "backward",
    "forward",
    "sample",
    "smooth",
    "trellis_forward",
    "trellis_sample",
    "trellis_viterbi",
    "viterbi",
]
