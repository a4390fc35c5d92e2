"""The weights with which a signal is interpolated between its samples."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


@lru_cache(maxsize=4)
def sinc_table(reach: int, beta: float, steps: int, widening: float = 1.0) -> NDArray[np.float32]:
    """A sinc in a Kaiser window, over the samples 1 - `reach` to `reach`.

    Row n is for the instant n / `steps`, from 0 to 1. `widening` narrows the band by that factor.
    """
    times = np.arange(1 - reach, reach + 1) - np.linspace(0, 1, steps + 1)[:, None]
    window = np.i0(beta * np.sqrt(1 - (times / reach) ** 2)) / np.i0(beta)
    return np.asarray(window * np.sinc(times / widening) / widening, np.float32)
