"""The block that gives shaped amplitudes their signs."""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from flowpas import (
    Bits,
    BitsType,
    Block,
    Constellation,
    GraphError,
    MappedAmplitudes,
    MappedAmplitudesType,
    Param,
    Source,
    Symbols,
    SymbolsType,
    WaveformType,
)

from ..common.subcarriers import Dealing
from .code import BitArray, LdpcCode
from .construction import code_size
from .design import FecDesign
from .files import load_code
from .layout import FecFrame
from .parity import delay_in_frames, pas_signs, scrambled


class BaseDecoder(Block, abstract=True):
    """A block that undoes a `fec_signs`, whose finite data must stay clear of its transients."""

    #: The block that it undoes, from `setup` on.
    sender: "FecSigns"


class FecSigns(Block):
    """Encode the amplitude bits with a systematic LDPC code, and send its parity as the signs.

    With m bits in each real dimension, the share of the signs that the parity leaves free is

        alpha = 1 - m (1 - code_rate).

    Those signs carry the input `bits`, which the code protects too. Where alpha is 0, `bits` is
    not read and may stay open. Each channel has one stream of codewords across its dimensions.

    With `parity: later`, each codeword's parity goes on the signs of a later codeword, so a
    selector can know the signs before it picks the amplitudes. The rate is the same. With
    `scramble`, a data sign is sent plus the last bit of its amplitude's label, so that candidates
    differ in those signs too.

    Where finite data goes to a `fec_decoder`, random symbols complete the last codeword, and
    fill the link's transients before and after the data. Others carry the last parity, if it
    goes later. The decoder drops them.
    """

    code_rate: Fraction = Param(gt=0, lt=1, doc="The code's rate k/n, such as 4/5.")
    code: Path | None = Param(
        None, doc="An alist file or a DVB-S2 address table, to replace the built-in code."
    )
    parity: Literal["own", "later"] = Param(
        "own", doc="Whose signs carry a codeword's parity: its own, or a later codeword's."
    )
    scramble: bool = Param(False, doc="Whether the data signs depend on their amplitudes too.")

    last_frame = "short"

    def setup(self, amplitudes: MappedAmplitudesType, bits: BitsType | None = None) -> SymbolsType:
        if amplitudes.candidates > 1:
            raise GraphError(
                f"gets {amplitudes.candidates} candidates for each shaper block, and can send "
                "only one. Add a selector before it, or use no flipping bits."
            )
        #: The code and the sizes, from `setup` on.
        self.fec = self.design(amplitudes)
        self.constellation = amplitudes.constellation
        if self.fec.frame.data_signs:
            self._check_bits(bits, amplitudes.channels)
        self.frame = {"amplitudes": self.fec.frame.symbols, "bits": self.fec.frame.data_signs}
        #: Whether its data ends.
        self.is_finite = hasattr(self, "context") and self._has_finite_source()
        self._decoders = self.context.descendants(BaseDecoder) if self.is_finite else []
        for decoder in self._decoders:
            self.context.depend_on_inputs_of(decoder)
        return SymbolsType(
            channels=amplitudes.channels,
            channel=amplitudes.channel,
            transient=amplitudes.transient,
            polarizations=amplitudes.polarizations,
            constellation=self.constellation,
            length=amplitudes.length,
        )

    def design(self, amplitudes: MappedAmplitudesType) -> FecDesign:
        """It needs only the parameters and changes nothing, so a selector may call it early."""
        self._check_parity_fits(amplitudes.constellation)
        if self.scramble and amplitudes.constellation.qam == 4:
            raise GraphError(
                "cannot scramble by the amplitudes of QPSK, which are all alike. Leave it out.",
                param="scramble",
            )
        users_code = None if self.code is None else self._load(self.code)
        size = users_code or code_size(self.code_rate)
        levels = amplitudes.constellation.bits_per_dimension
        frame = FecFrame(size.n, size.k, 2 * amplitudes.polarizations, levels)
        delay = delay_in_frames(frame, amplitudes.length) if self.parity == "later" else 0
        return FecDesign(frame, delay, self.scramble, self.code_rate, users_code)

    @cached_property
    def guard(self) -> int:
        """The random symbols before and after finite data, once every block is set up."""
        guard = max(self._decoder_transients(), default=0)
        # In whole rounds of dealing, so that data stays on the subcarrier that a selector assumed.
        feeders = [block for decoder in self._decoders for block in decoder.context.feeders()]
        streams = [stream for block in feeders for stream in block.context.outputs.values()]
        rounds = [Dealing.of(one).frame for one in streams if isinstance(one, WaveformType)]
        return guard + -guard % math.lcm(*rounds)

    def _has_finite_source(self) -> bool:
        ports = ["amplitudes", "bits"] if self.fec.frame.data_signs else ["amplitudes"]
        sources = [self.context.feeders(port)[0] for port in ports]
        return any(isinstance(source, Source) and not source.endless for source in sources)

    def _decoder_transients(self) -> list[int]:
        own = [decoder for decoder in self._decoders if decoder.sender is self]
        return [decoder.context.inputs["llrs"].transient for decoder in own]

    def start(self) -> None:
        self._completes_codewords = bool(self._decoder_transients())
        self._has_sent = False
        self._channels = self.context.inputs["amplitudes"].channels
        self._delayed = self.fec.delayed_parity(self._channels)

    def work(self, amplitudes: MappedAmplitudes, bits: Bits | None = None) -> Symbols:
        chosen, count = amplitudes[:, 0], amplitudes.shape[-1]
        is_first, self._has_sent = not self._has_sent, True
        if count < self.fec.frame.symbols:
            padding = self._random_amplitudes(self.fec.frame.symbols - count)
            chosen = np.concatenate([chosen, padding], axis=-1)
        if bits is not None and (missing := self.fec.frame.data_signs - bits.shape[-1]):
            bits = np.hstack([bits, self.rng.integers(0, 2, (len(bits), missing), np.uint8)])
        symbols = self._symbols(chosen, self._signs(chosen, bits))
        if not self._completes_codewords:
            return symbols[..., :count]
        return np.concatenate([self._guard_symbols(), symbols], axis=-1) if is_first else symbols

    def flush(self) -> Symbols | None:
        if not self._completes_codewords:
            return None
        carriers = [self._parity_carrier() for _ in range(self.fec.delay)]
        return np.concatenate([*carriers, self._guard_symbols()], axis=-1)

    def _signs(self, amplitudes: BitArray, bits: Bits | None) -> BitArray:
        if self.scramble and bits is not None:
            bits = scrambled(self.fec.layout, bits, amplitudes)
        if not self.fec.delay:
            return pas_signs(self.fec.code, self.fec.layout, amplitudes, bits)
        signs = self._delayed.next_signs(bits)
        self._delayed.encode(amplitudes, signs)
        return signs

    def _parity_carrier(self) -> Symbols:
        """A frame with no data, for the parity that is still waiting."""
        amplitudes = self._random_amplitudes(self.fec.frame.symbols)
        bits = self.rng.integers(0, 2, (self._channels, self.fec.frame.data_signs), np.uint8)
        return self._symbols(amplitudes, self._delayed.next_signs(bits))

    def _guard_symbols(self) -> Symbols:
        amplitudes = self._random_amplitudes(self.guard)
        return self._symbols(amplitudes, self.rng.integers(0, 2, amplitudes.shape, np.uint8))

    def _random_amplitudes(self, symbols: int) -> BitArray:
        shape = (self._channels, self.fec.frame.dimensions, symbols)
        prior = np.array(self.constellation.probabilities)
        levels = self.constellation.amplitudes.astype(np.uint8)
        return self.rng.choice(levels, shape, p=prior / prior.sum())

    def _symbols(self, amplitudes: BitArray, signs: BitArray) -> Symbols:
        points = amplitudes.view(np.int8) * (1 - 2 * signs.view(np.int8))
        symbols = np.empty(points[:, ::2].shape, np.complex64)
        scale = np.float32(self.constellation.scale)
        np.multiply(points[:, 0::2], scale, out=symbols.real)
        np.multiply(points[:, 1::2], scale, out=symbols.imag)
        return symbols

    def report(self) -> Mapping[str, Any]:
        report = {
            "n": self.fec.frame.n,
            "k": self.fec.frame.k,
            "data_sign_share": float(self.data_sign_share),
            "bits_per_symbol": 2 * (self.constellation.rate + float(self.data_sign_share)),
        }
        if self.fec.delay:
            report["parity_delay"] = self.fec.delay * self.fec.frame.codewords
        return report

    @property
    def data_sign_share(self) -> Fraction:
        return 1 - self.constellation.bits_per_dimension * (1 - self.code_rate)

    def _check_parity_fits(self, constellation: Constellation) -> None:
        lowest = 1 - Fraction(1, constellation.bits_per_dimension)
        if self.code_rate < lowest:
            raise GraphError(
                f"a code of rate {self.code_rate} has more parity bits than "
                f"{constellation.qam}-QAM has signs. Use a code_rate of at least {lowest}.",
                param="code_rate",
            )

    def _load(self, path: Path) -> LdpcCode:
        try:
            code = load_code(path)
        except GraphError as error:
            raise GraphError(f"cannot use its code: {error}", param="code") from None
        if code.rate != self.code_rate:
            raise GraphError(
                f"code_rate is {self.code_rate}, but the code in '{path.name}' has {code.k} "
                f"information bits in {code.n}. Set code_rate to {code.rate}, or check that the "
                "file is whole.",
                param="code_rate",
            )
        return code

    def _check_bits(self, bits: BitsType | None, channels: int) -> None:
        if bits is None:
            raise GraphError(
                f"has nothing on its input 'bits', but {self.data_sign_share} of the signs carry "
                "data at this code rate. Connect a bit_source to that input."
            )
        if bits.channels != channels:
            raise GraphError(
                f"gets amplitudes for {channels} channel(s) and sign bits for {bits.channels}. "
                "Give both bit sources the same `channels`."
            )
