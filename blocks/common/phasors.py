"""Complex numbers of size 1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def phasors(phase: NDArray[np.float64]) -> NDArray[np.complex64]:
    """exp(j phase) for a few turns at most. Single precision makes it several times as fast."""
    angles = phase.astype(np.float32)
    result = np.empty(phase.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def phasors_of_turns(turns: NDArray[np.float64]) -> NDArray[np.complex64]:
    """exp(2 pi j turns), for any number of them."""
    return phasors(2 * np.pi * (turns - np.round(turns)))


def unit_phasors(values: NDArray[Any]) -> NDArray[Any]:
    """exp(j angle), which is 1 for a zero."""
    size = np.abs(values)
    return np.divide(values, size, out=np.ones_like(values), where=size > 0)
