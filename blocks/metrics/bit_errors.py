"""The sink that compares the recovered data with the data that was sent."""

import itertools
import math
import sys
from fractions import Fraction
from typing import Any

import numpy as np

from flowpas import (
    Bits,
    BitsType,
    GraphError,
    LLRsType,
    MappedAmplitudes,
    MappedAmplitudesType,
    Param,
    Sink,
)

from ..common.labels import amplitude_labels
from ..common.windows import sent_channels
from ..fec import FecDecoder
from ..shaping import Deshaper
from .by_channel import ScoredChannels
from .frame_tally import FrameTally, Indices
from .net_rate import NetRate

_FEWEST_FRAME_SYMBOLS = 4096
# Without a decoder, how often `stop_after` is looked at.
_BITS_BETWEEN_STOPS = 16_384


class BitErrors(Sink):
    """Count the errors in the data: the shaper's input (`bits`, `sent`) and the data signs.

    Gives `bits`, `bit_errors`, `frames`, `frame_errors` and `invalid_words`, and the rates `ber`
    and `fer` with their 95% half-widths. A frame is a codeword. The count starts at the first
    settled one, and takes as many as cover the run's `symbols`. A word that the deshaper marks
    `invalid` has at least one error. A wrong word may straddle codewords: the decoder's
    `amplitudes` and the `sent_amplitudes` show which are at fault, and without them it is the
    fewest that could be. With no decoder upstream, a frame is a shaper's word, or else a bit.
    `channel` names what was scored. Several are pooled, and arrays such as `fer_by_channel` have
    each one. Behind a decoder it gives the net rates too, as `air` does.

    With `stop_after`, `stopped` says whether that many frame errors came before `symbols`. The
    rates then leave out the last frame, which is sure to be wrong.
    """

    stop_after: int | None = Param(
        None, ge=2, le=10**12, doc="Ends the run at this many frame errors, or at `symbols`."
    )

    def setup(
        self,
        bits: BitsType,
        sent: BitsType,
        invalid: BitsType | None = None,
        signs: BitsType | None = None,
        sent_signs: BitsType | None = None,
        amplitudes: MappedAmplitudesType | None = None,
        sent_amplitudes: MappedAmplitudesType | None = None,
    ) -> None:
        self.gathered = 0.0 if self.stop_after else None
        feeders = self.context.feeders()
        deshapers = [block for block in feeders if isinstance(block, Deshaper)]
        decoders = [block for block in feeders if isinstance(block, FecDecoder)]
        self._decoder = decoders[-1] if decoders and deshapers else None
        self._word_bits = deshapers[-1].data_bits if deshapers else 1
        if deshapers and self._word_bits and invalid is None:
            self.context.warn(
                "may miss an invalid word where zeros were sent. Connect "
                f"{deshapers[-1].context.name}.invalid to {self.context.name}.invalid."
            )
        self._rows = {"sent": sent_channels(bits, sent, "sent")}
        self._channels = ScoredChannels(self.context, bits, sent)
        takes = {"bits": self._word_bits, "sent": self._word_bits, "invalid": 1}
        if not self._word_bits:
            # QPSK has only its signs.
            takes["invalid"] = 0
            if self._decoder is None:
                raise GraphError("gets no bits from a deshaper of QPSK. Score a decoder's signs.")
        if self._decoder is None:
            if signs or sent_signs or amplitudes or sent_amplitudes:
                raise GraphError(
                    "takes signs and amplitudes only where its `bits` come from a fec_decoder "
                    "and a deshaper. Connect those, or just `bits` and `sent`."
                )
            at_once = math.ceil(_BITS_BETWEEN_STOPS / self._word_bits) if self.stop_after else 1
            self.frame = {port: at_once * size for port, size in takes.items()}
            self.batched = not self.stop_after
            return

        self._learn_sizes(self._decoder, deshapers[-1])
        words = Fraction(self._parts, self._word_symbols)
        rates = {port: words * count for port, count in takes.items()}
        if self._fec.data_signs:
            if signs is None or sent_signs is None:
                raise GraphError(
                    f"must count the data signs too. Connect {self._decoder.context.name}.signs "
                    "to its `signs`, and their source to its `sent_signs`."
                )
            self._rows["sent_signs"] = sent_channels(signs, sent_signs, "sent_signs")
            rates["signs"] = rates["sent_signs"] = Fraction(self._fec.data_signs, self._fec.symbols)
        if amplitudes and sent_amplitudes:
            if sent_amplitudes.lanes[1:] != amplitudes.lanes[1:]:
                raise GraphError("needs as `sent_amplitudes` those that fec_signs was given.")
            self._rows["sent_amplitudes"] = sent_channels(
                amplitudes, sent_amplitudes, "sent_amplitudes"
            )
            rates["amplitudes"] = rates["sent_amplitudes"] = Fraction(1)
        self._reach_whole_codewords(rates)

    def start(self) -> None:
        self.last_frame = "short"
        channels = self.context.inputs["bits"].channels
        self._tally = FrameTally(channels, self._counted_frames(), self.stop_after)
        self._symbols_asked = self.context.symbols
        self._words = self._signs = self._symbols = 0
        if self._decoder:
            self._sign_codewords = self._decoder.fec.layout.data_sign_codewords

    def work(
        self,
        bits: Bits,
        sent: Bits,
        invalid: Bits | None = None,
        signs: Bits | None = None,
        sent_signs: Bits | None = None,
        amplitudes: MappedAmplitudes | None = None,
        sent_amplitudes: MappedAmplitudes | None = None,
    ) -> None:
        if self._word_bits:
            self._count_words(bits != sent[self._rows["sent"]], invalid)
        if "sent_signs" in self._rows and signs is not None and sent_signs is not None:
            self._count_signs(signs != sent_signs[self._rows["sent_signs"]])
        if "sent_amplitudes" in self._rows and amplitudes is not None:
            assert sent_amplitudes is not None
            self._find_faults(amplitudes[:, 0], sent_amplitudes[self._rows["sent_amplitudes"], 0])
        self._tally.close(self._whole_frames())
        if self.stop_after:
            self.gathered = int(self._tally.totals["frame_errors"].sum()) / self.stop_after

    def result(self) -> dict[str, Any]:
        # Where another sink has ended the run, it may have cut a codeword short.
        is_cut = self._decoder and self.context.symbols < self._symbols_asked
        self._tally.close(self._whole_frames() if is_cut else None)
        sums = self._tally.sums
        if not sums.count or not sums["bits"].any():
            remedy = "`stop_after`" if is_cut else "`symbols`"
            raise GraphError(f"got no settled codeword. Give it more data, or raise {remedy}.")
        stopped = {"stopped": self._tally.has_stopped} if self.stop_after else {}
        return self._channels.figures(self._figures, **stopped)

    def _learn_sizes(self, decoder: FecDecoder, deshaper: Deshaper) -> None:
        self._fec = decoder.fec.frame
        mapped, llrs = decoder.context.outputs["amplitudes"], decoder.context.inputs["llrs"]
        assert isinstance(mapped, MappedAmplitudesType)
        assert isinstance(llrs, LLRsType)
        link, share = self._channels.link, llrs.constellation.data_share
        self._net = NetRate(self.context, link, decoder.sender, llrs.polarizations, share)
        self._symbol_bits = 2 * (1 + mapped.constellation.rate)
        self._word_symbols, self._memory = mapped.length or 1, deshaper.memory
        # Shaper words that lie side by side.
        self._parts = self._fec.dimensions * self._word_symbols // deshaper.word_amplitudes

    def _figures(self, rows: slice) -> dict[str, Any]:
        net_rates = self._net.figures(rows, self._symbol_bits) if self._decoder else {}
        return self._tally.figures(rows) | net_rates

    def _whole_frames(self) -> int:
        """How many frames have had all their data."""
        if not self._word_bits:
            return self._signs // self._fec.data_signs * self._fec.codewords - 1
        # The frame before the next word's may still lack some data signs.
        return int(self._word_frames(np.array(self._words))[0]) - 1

    def _counted_frames(self) -> range:
        if self._decoder is None:
            return range(sys.maxsize)
        first = self._decoder.spoilt_codewords
        if first and self._memory:
            # In a trellis, the words after the last spoilt one have lost their state.
            lost = (self._memory + 1) * self._word_symbols
            first += math.ceil(lost / self._fec.codeword_symbols)
        # Some word must start within the codewords, however long it is.
        symbols = max(self.context.symbols, self._word_symbols)
        return range(first, first + math.ceil(symbols / self._fec.codeword_symbols))

    def _reach_whole_codewords(self, rates: dict[str, Fraction]) -> None:
        """Choose a frame that rounds the run's `symbols` up to the end of the last codeword."""
        symbols = self.context.symbols
        end = math.ceil(self._counted_frames().stop * self._fec.codeword_symbols)
        # A word may straddle the end, and the data signs are not spaced quite evenly.
        beyond = end + self._word_symbols - symbols
        step = math.lcm(self._word_symbols, *(rate.denominator for rate in rates.values()))
        if self._fec.codewords > 1:
            beyond += math.ceil(self._fec.codeword_symbols)
        least = step * math.ceil(max(beyond, _FEWEST_FRAME_SYMBOLS) / step)
        size = next(size for size in itertools.count(least, step) if -symbols % size >= beyond)
        self.frame = {port: int(size * rates.get(port, 0)) for port in self.context.inputs}
        # The engine rounds a sink's share up to whole frames unless the last one may be short,
        # which `start` then allows for the end of a file.
        self.settled = False
        self.last_frame = "pad"

    def _word_frames(self, words: Indices) -> tuple[Indices, Indices]:
        """The first and the last frame that each word touches."""
        if self._decoder is None:
            return words, words
        span = self._word_symbols * self._fec.dimensions * self._fec.levels
        starts = words // self._parts * span
        return starts // self._fec.n, (starts + span - 1) // self._fec.n

    def _count_words(self, is_wrong: Bits, invalid: Bits | None) -> None:
        starts = np.arange(0, is_wrong.shape[-1], self._word_bits)
        sizes = np.diff(starts, append=is_wrong.shape[-1])
        errors = np.add.reduceat(is_wrong, starts, axis=-1, dtype=np.int64)
        first, last = self._word_frames(self._words + np.arange(len(starts)))
        self._words += len(starts)
        if invalid is not None:
            errors = np.maximum(errors, invalid)
        self._tally.add_data(first, last, sizes, errors)
        if invalid is not None:
            self._tally.add_invalid(first, invalid)

    def _count_signs(self, is_wrong: Bits) -> None:
        index = self._signs + np.arange(is_wrong.shape[-1])
        self._signs += len(index)
        fec_frames, places = np.divmod(index, self._fec.data_signs)
        frames = fec_frames * self._fec.codewords + self._sign_codewords[places]
        self._tally.add_data(frames, frames, np.ones_like(index), is_wrong.astype(np.int64))

    def _find_faults(self, decoded: MappedAmplitudes, sent: MappedAmplitudes) -> None:
        wrong = channels, dimensions, symbols = np.nonzero(decoded != sent)
        labels = amplitude_labels(self._fec.levels)
        which, levels = np.nonzero(labels[decoded[wrong] // 2] != labels[sent[wrong] // 2])
        places = (self._symbols + symbols[which]) * self._fec.dimensions + dimensions[which]
        frames = (places * self._fec.levels + 1 + levels) // self._fec.n
        self._symbols += decoded.shape[-1]
        self._tally.add_faults(channels[which], frames, frames)
