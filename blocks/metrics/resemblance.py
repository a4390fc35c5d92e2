"""A warning for received symbols that are not the sent ones plus noise."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas.context import Context

# The share of the received power that the sent symbols explain at an SNR of -13 dB.
_LEAST_SHARE = 0.05
_LARGEST_GAIN_ERROR = 0.2


class Resemblance:
    def __init__(self) -> None:
        self._correlation = 0j
        self._received = self._sent = 0.0

    def add(self, received: NDArray[Any], sent: NDArray[Any]) -> None:
        self._correlation += complex(np.sum(received * sent.conj()))
        self._received += float(np.sum(np.abs(received) ** 2))
        self._sent += float(np.sum(np.abs(sent) ** 2))

    def warn_if_poor(self, context: Context) -> None:
        if not self._sent:
            return
        gain = self._correlation / self._sent
        explained = abs(gain) ** 2 * self._sent
        dominates = abs(gain - 1) ** 2 * self._sent > self._received - explained
        if explained <= _LEAST_SHARE * self._received:
            context.warn(
                "gets symbols that hardly resemble the sent ones. Unless the SNR really is under "
                "-13 dB, a block has delayed, dropped or added items, or `sent` is another stream."
            )
        elif abs(gain - 1) > _LARGEST_GAIN_ERROR and dominates:
            context.warn(
                f"gets symbols at {abs(gain):.3g} times the sent ones, turned by "
                f"{math.degrees(np.angle(gain)):.0f} degrees, and counts that as noise. A "
                "dsp_receiver before it removes such a gain."
            )
