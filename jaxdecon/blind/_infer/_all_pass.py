"""The phase that fits the whole bispectrum or trispectrum, found without forming either.

Whitened traces are innovations seen through an all-pass filter. Their skewness is the sum of the
bispectrum over all frequencies, and their kurtosis that of the trispectrum, so each is largest in
size when the filter's phase is undone. A step towards that correlates the traces with a power of
the last step's innovations.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from jaxdecon.blind._model._second_order import Periodic
from jaxdecon.blind._model._wavelets import distance, strongest_window

_STEPS = 30
_SETTLED = 1e-3


def search(
    circle: Periodic, spectral: NDArray, cumulant: int, starts: Sequence[NDArray] = ()
) -> NDArray:
    """A wavelet with the modulus and length of `spectral`, for the `cumulant` of order 3 or 4.

    The search sets out from each of `starts`, from zero phase and from a quarter turn.
    """
    size, length = circle.size, len(spectral)
    modulus = np.abs(fft.rfft(spectral, size))
    white = fft.rfft(circle.filled) * modulus / (modulus**2 + 1e-6 * modulus.max() ** 2)

    def climb(phase: NDArray) -> tuple[float, NDArray]:
        last = spectral
        for step in range(_STEPS):
            values = fft.irfft(white * np.exp(-1j * phase), size) * circle.observed
            values /= values[circle.observed].std()
            powered = values * values if cumulant == 3 else values * (values * values - 3)
            cross = (white * fft.rfft(powered).conj()).sum(axis=0)
            circular = fft.irfft(cross * modulus, size)
            wavelet = circular[strongest_window(circular, length)]
            phase = np.angle(fft.rfft(wavelet, size))
            if step and distance(wavelet, last) < _SETTLED:
                break
            last = wavelet
        strength = abs(float((powered * values).sum()))
        return strength, fft.irfft(modulus * np.exp(1j * phase), size)[:length]

    phases = [np.full(len(modulus), turn) for turn in (0.0, np.pi / 2)]
    phases += [np.angle(fft.rfft(start, size)) for start in starts]
    return max(map(climb, phases), key=lambda each: each[0])[1]
