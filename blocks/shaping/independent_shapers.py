"""The baselines, whose amplitudes are independent: ideal shaping and none."""

from fractions import Fraction
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from flowpas import Constellation, GraphError, Param, Source

from ..common.labels import amplitude_labels
from .alphabet import is_amplitude, maxwell_boltzmann
from .code import Bytes, Flags
from .shaper import BaseShaper

MAX_IDEAL_FRAME = 1000


class Uniform(BaseShaper):
    """No shaping: each m - 1 bits are the Gray label of one amplitude, so the rate is m - 1.

    QPSK, which is `qam: 4`, has only the amplitude 1, and all its data go on the signs. The block
    then takes a bit for each amplitude only to keep pace, and a deshaper gives none back.
    """

    qam: Literal[4, 16, 64, 256, 1024] = Param(doc="Size of the square QAM constellation.")  # type: ignore[assignment]

    def word_length(self, flipping_bits: int) -> int:
        _refuse_flipping(self, flipping_bits)
        return max(self._label_bits, 1)

    @property
    def _label_bits(self) -> int:
        return Constellation.uniform(self.qam).bits_per_dimension - 1

    def after_setup(self) -> None:
        source = self.context.feeders()[0]
        if not self._label_bits and isinstance(source, Source) and not source.endless:
            raise GraphError(
                f"would lose the data of {source.context.name}, since QPSK carries bits only in "
                "its signs. Connect the data to the input `bits` of fec_signs, and give this "
                "block a bit_source.",
                param="qam",
            )

    @property
    def invertible(self) -> bool:
        return True

    def encode_batch(self, words: Bytes) -> Bytes:
        levels = np.zeros((*words.shape[:-1], 1), np.uint8)
        for place in range(self._label_bits):
            levels = 2 * levels + ((levels & 1) ^ words[..., place : place + 1])
        return 2 * levels + 1

    def decode_batch(self, amplitudes: NDArray[Any]) -> tuple[Bytes, Flags]:
        valid = is_amplitude(amplitudes, 1 << self._label_bits)
        levels = np.where(valid, amplitudes, 1).astype(np.uint8) >> 1
        return amplitude_labels(self._label_bits + 1).take(levels[..., 0], axis=0), valid[..., 0]

    def _design(self) -> tuple[int, Constellation]:
        return 1, Constellation.uniform(self.qam)


class Ideal(BaseShaper):
    """Independent Maxwell-Boltzmann amplitudes: the limit of long blocks, with no rate loss.

    P(a) is proportional to exp(-lambda a^2), with the entropy `rate`. The block takes bits at
    that rate but draws the amplitudes from its own generator, so it has no inverse.
    """

    rate: Fraction = Param(ge=0.001, doc="Entropy in bits per amplitude.")

    def word_length(self, flipping_bits: int) -> int:
        _refuse_flipping(self, flipping_bits)
        return self._pace().numerator

    def encode_batch(self, words: Bytes) -> Bytes:
        *lanes, count, _ = words.shape
        # Time is drawn as the first axis, so that the chunk size changes nothing.
        draws = self.rng.random((count * self.word_amplitudes, *lanes))
        levels = np.zeros(draws.shape, np.uint8)
        for edge in np.cumsum(self.constellation.probabilities[:-1]):
            levels += draws >= edge
        return np.moveaxis(2 * levels + 1, 0, -1).reshape(*lanes, count, self.word_amplitudes)

    def _design(self) -> tuple[int, Constellation]:
        probabilities = tuple(maxwell_boltzmann(self.qam, float(self.rate)).tolist())
        return self._pace().denominator, Constellation(self.qam, probabilities, float(self.rate))

    def _pace(self) -> Fraction:
        """Bits taken per amplitude: the rate, rounded where its exact frame would be long."""
        return self.rate.limit_denominator(MAX_IDEAL_FRAME)


def _refuse_flipping(shaper: BaseShaper, flipping_bits: int) -> None:
    if flipping_bits:
        raise GraphError(
            f"cannot give flipping bits to the shaper '{shaper.type_name}', which has no blocks "
            "to choose between. Set `bits: 0`, or use ccdm, ess, kess or bess.",
            param="bits",
        )
