"""The block that turns LLRs back into amplitudes and data signs."""

import math
import sys
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowpas import (
    Bits,
    BitsType,
    Cost,
    GraphError,
    LLRs,
    LLRsType,
    MappedAmplitudes,
    MappedAmplitudesType,
    Param,
    Source,
)

from .code import BitArray
from .decoder import LdpcDecoder
from .parity import scrambled
from .signs import BaseDecoder, FecSigns

_SECONDS_PER_BIT = 4e-8


class Recovered(NamedTuple):
    amplitudes: MappedAmplitudes
    signs: Bits


class FecDecoder(BaseDecoder):
    """Decode what `fec_signs` sent, by layered belief propagation with the sum-product rule.

    It takes the code from the `fec_signs` upstream, and gives what that block was given: the
    `amplitudes`, and the bits of the data `signs`. It stops as soon as all checks hold. A word
    that is no codeword after `iterations` is passed on as it stands. Where the parity goes
    on a later codeword's signs, it waits for them.
    """

    iterations: int = Param(50, ge=0, le=10_000, doc="The most iterations for a codeword.")
    encoder: str | None = Param(None, doc="The name of the fec_signs, if several lie upstream.")

    batched = True
    last_frame = "short"

    def setup(self, llrs: LLRsType) -> tuple[MappedAmplitudesType, BitsType]:
        self.sender = self._find_sender(llrs)
        #: The code and the sizes, from `setup` on.
        self.fec = self.sender.fec
        frame = self.fec.frame
        self.frame = frame.symbols
        self.produces = {"amplitudes": frame.symbols, "signs": frame.data_signs}

        sent = self.sender.context.inputs["amplitudes"]
        unsettled = sent.transient if self.sender.is_finite else llrs.transient
        #: The codewords at the start that hold a transient.
        self.spoilt_codewords = math.ceil(unsettled / frame.codeword_symbols)
        symbols = math.ceil(self.spoilt_codewords * frame.codeword_symbols)
        signs = math.ceil(Fraction(symbols * frame.data_signs, frame.symbols))
        assert isinstance(sent, MappedAmplitudesType)
        return (
            sent.replace(channels=llrs.channels, channel=llrs.channel, transient=symbols),
            BitsType(channels=llrs.channels, channel=llrs.channel, transient=signs),
        )

    def cost(self) -> Cost:
        bits = math.prod(self.context.inputs["llrs"].lanes) * self.context.symbols
        return Cost(_SECONDS_PER_BIT * bits, 500 * self.fec.frame.n, threaded=True)

    def start(self) -> None:
        self._decoder = LdpcDecoder(self.fec.code, self.iterations)
        self._held = np.empty((*self.context.inputs["llrs"].lanes, 0), np.float32)
        self._guard_left = self.sender.guard
        self._symbols_done = self._signs_done = 0

    def work(self, llrs: LLRs) -> Recovered | None:
        frames = self._whole_frames(llrs)
        if frames is None:
            return None
        layout, delay = self.fec.layout, self.fec.delay
        words = layout.to_codewords(frames)
        if delay:
            parity = self.fec.code.parity_bits
            words[:, :-delay, :, parity] = words[:, delay:, :, parity]
            words = words[:, :-delay]
        labels = layout.to_labels(self._decoder.decode(words).bits)
        channels, count, dimensions, *_ = labels.shape
        amplitudes = _amplitudes(labels)
        signs = labels.reshape(channels, count, -1)[..., layout.data_sign_places]
        if self.fec.scramble:
            signs = scrambled(layout, signs, amplitudes)
        amplitudes = amplitudes.swapaxes(1, 2).reshape(channels, 1, dimensions, -1)

        # Whatever lies past the end of the sender's inputs is padding.
        amplitudes = amplitudes[..., : self._left("amplitudes", self._symbols_done)]
        signs = signs.reshape(channels, -1)[:, : self._left("bits", self._signs_done)]
        self._symbols_done += amplitudes.shape[-1]
        self._signs_done += signs.shape[-1]
        return Recovered(amplitudes, signs)

    def flush(self) -> None:
        if self._left("amplitudes", self._symbols_done):
            self.context.warn("cannot decode the last symbols, because its input ended early.")
        elif self.fec.frame.data_signs:
            source, *between = self.sender.context.feeders("bits")
            length = source.items if isinstance(source, Source) and not between else None
            if length is not None and length > self._signs_done:
                self.context.warn(
                    f"lacks the last {length - self._signs_done:,} bits of {source.context.name}, "
                    "because the amplitudes ended first. Give the shaper more data."
                )

    def _left(self, port: str, done: int) -> int:
        """The items still due of one of the sender's inputs. Padding comes only after its end."""
        return self.sender.context.lengths.get(port, sys.maxsize) - done

    def _whole_frames(self, llrs: LLRs) -> LLRs | None:
        """The frames that can now be decoded, then the later ones that hold their last parity.

        They are (channels, frames, dimensions, levels, symbols).
        """
        skipped = min(self._guard_left, llrs.shape[-1])
        self._guard_left -= skipped
        held = np.concatenate([self._held, llrs[..., skipped:]], axis=-1)
        size = self.fec.frame.symbols
        due = -(-self._left("amplitudes", self._symbols_done) // size)
        ready = max(min(held.shape[-1] // size - self.fec.delay, due), 0)
        self._held = held[..., ready * size :]
        if not ready:
            return None
        count = ready + self.fec.delay
        return np.moveaxis(held[..., : count * size].reshape(*held.shape[:-1], count, size), 3, 1)

    def _find_sender(self, llrs: LLRsType) -> FecSigns:
        sender = self.context.upstream(FecSigns, self.encoder)
        if sender is None:
            raise GraphError("finds no fec_signs upstream, so it has no code. Add one.")
        frame = sender.fec.frame
        if llrs.lanes[1:] != (frame.dimensions, frame.levels):
            raise GraphError(
                f"gets {llrs.constellation.qam}-QAM on {llrs.polarizations} polarization(s), but "
                f"{sender.context.name} sends {sender.constellation.qam}-QAM on "
                f"{frame.dimensions // 2}. Name the fec_signs that sent these symbols.",
                param="encoder",
            )
        return sender


def _amplitudes(labels: BitArray) -> BitArray:
    """The amplitudes (..., symbols) of Gray labels (..., levels, symbols), whose sign is first."""
    index = np.zeros_like(labels[..., 0, :])
    for level in range(1, labels.shape[-2]):
        index = 2 * index + ((index & 1) ^ labels[..., level, :])
    return 2 * index + 1
