"""The lowpass model: symbol energies, filtered into a phase."""

from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flowpas import Cost, GraphError, Param

from ..common.energy_filter import check_link, energy_filter
from ..common.overlap_save import OverlapSave, Samples, window_sizes
from ..common.phasors import phasors
from ..common.windows import energies
from .channel import ChannelModel
from .neighbourhood import Neighbourhood

Form = Literal["full", "simplified"]
FORM_DOC = "`simplified` takes half of the intra-polarization filter between the polarizations."

#: The most symbols on either side that may turn a symbol.
MAX_MEMORY = 100_000


class PhaseFilter:
    """gamma D(n) over windows of all channels' symbols. Its tables come with `start`."""

    def __init__(self, comb: Neighbourhood, form: Form) -> None:
        self._comb = comb
        self._form = form
        check_link(comb.link, 0.0, comb.centre)
        self.memory = comb.memory()
        if self.memory > MAX_MEMORY:
            raise GraphError(
                f"would have a memory of {self.memory:,} symbols, and the limit is {MAX_MEMORY:,}. "
                "Lower `xpm_channels`, the symbol rate, the dispersion or the link's length."
            )

    def cost(self, symbols: int) -> Cost:
        comb = self._comb
        size, _ = window_sizes(1.25 * self.memory, Fraction(1))
        seconds = comb.polarizations * (12e-9 * len(comb.rows) + 50e-9) * symbols
        tables = len(comb.rows) * (0.01 + 1e-5 * self.memory)
        return Cost(seconds + tables, 64 * len(comb.channels) * comb.polarizations * size)

    def start(self) -> None:
        import scipy.fft

        comb = self._comb
        filters = [
            energy_filter(comb.link, comb.offset(row), centre=comb.centre) for row in comb.rows
        ]
        longest = max(int(abs(h.lags).max()) for h in filters)
        self.size, self.guard = window_sizes(max(longest, self.memory), Fraction(1))
        taps = np.zeros((2, len(filters), 1, self.size))
        for row, h in enumerate(filters):
            inter = h.inter if self._form == "full" else h.intra / 2
            taps[0, row, 0, h.lags] = h.gamma * h.intra
            taps[1, row, 0, h.lags] = h.gamma * inter
        taps *= comb.shares[comb.rows, None, None]
        self._intra, self._inter = scipy.fft.rfft(taps)

    def phase(self, window: Samples) -> NDArray[np.float64]:
        """In rad per W of a received unit symbol: (polarizations, size). Its guards are wrong."""
        import scipy.fft

        spectra = scipy.fft.rfft(energies(window[self._comb.rows]))
        total = (spectra * self._intra).sum(axis=0)
        if self._comb.polarizations == 2:
            total += (spectra * self._inter).sum(axis=0)[::-1]
        return scipy.fft.irfft(total)


class LowpassChannel(ChannelModel):
    """The lowpass model of the link: the symbols' energies, filtered, turn the received channel.

    It stands for `pulse_shaper`, `wdm_launch`, `fiber_link` and `dsp_receiver`. With E the
    symbols' powers and h the link's energy filters,

        r_p(n) = s_p(n) exp(j gamma D_p(n)) + ASE
        D_p = sum over channels of  E_p * h_intra + E_p' * h_inter      (full)
        D_p = sum over channels of  (2 E_p + E_p') * h_intra / 2        (simplified)

    It holds only the distortion that the energies decide, so it overstates the SNR.
    """

    form: Form = Param("full", doc=FORM_DOC)

    def reach(self) -> int:
        self._filter = PhaseFilter(self.comb, self.form)
        return self._filter.memory

    def cost(self) -> Cost:
        return self._filter.cost(self.context.symbols)

    def make_stream(self) -> OverlapSave:
        self._filter.start()
        return OverlapSave(self._turn, self._filter.size, self._filter.guard, Fraction(1))

    def _turn(self, window: Samples, start: int) -> Samples:
        sent = window[self.comb.received]
        phase = self.unit_power * self._filter.phase(window)
        turn = 1 + 1j * phase.astype(np.float32) if self.first_order else phasors(phase)
        return np.stack([sent * turn, sent])
