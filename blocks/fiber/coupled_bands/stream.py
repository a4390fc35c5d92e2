"""The tuned coupled-band solver, as a stream."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from flowpas.parallel import parallel_map, thread_count

from ...common.profile import Tilt
from ...common.sections import Section
from ...common.simd import LANES, aligned_zeros
from ..kernel.delayed import DelayedStream, Samples
from ..kernel.fft import padded, padding_shift, response_table, spectrum_order, twiddle_table
from ..kernel.pipeline import run_pipeline
from ..kernel.strips import NONE, fill_strips, lane_numbers, read_strips
from .mixing import BANDS_AT_ONCE, BIN
from .plan import BandStep, BandTiling
from .strips import BAND_STEP, run_band_steps
from .tables import Coupling, linear_phase

# Work is counted in samples times steps, of about a nanosecond each. Threads follow one another
# a call apart, and a call should outlast its overhead in Python.
_WORK_A_CALL = 1 << 20
# Rows after each tile, so that the same row of many tiles does not fall into one cache set.
_SPARE_ROWS = 3

#: What a linear step's response depends on: beta2, beta3, its gap, its renewal and its tilt.
_Linear = tuple[float, float, float, bool, Tilt | None]


class _Tables:
    """The steps of a link, and the tables that they point to. Like steps share theirs."""

    def __init__(
        self, sections: Sequence[Section], keys: Sequence[int], tiling: BandTiling
    ) -> None:
        self._tiling = tiling
        self._responses: dict[_Linear, tuple[int, Section]] = {}
        self._couplings: dict[int, tuple[int, Coupling]] = {}
        self._filters: dict[tuple[int, tuple[float, float]], tuple[int, Coupling]] = {}
        self._entries = 0
        size = tiling.size
        self._positions = np.argsort(spectrum_order(size))
        # The bins from zero up, in the order in which they lie in memory.
        self._order = np.argsort(self._positions[: size // 2])
        self.renewals = 0
        self.steps = self._list_steps(sections, keys)
        self.responses = np.empty((len(self._responses), tiling.grid.channels, size), np.complex64)
        parallel_map(self._fill_response, self._responses)
        self.filters = np.zeros(self._entries, np.complex64)
        for (_, extent), (centre, coupling) in self._filters.items():
            entries = coupling.filter(extent)
            self.filters[centre - len(entries) // 2 :][: len(entries)] = entries
        bands = tiling.grid.channels
        self.speeds = np.zeros((len(self._couplings), _in_groups(bands)))
        self.bins = np.zeros((len(self._couplings), size // 2 + 1), BIN)
        for row, coupling in self._couplings.values():
            self._fill_bins(self.bins[row], coupling)
            self.speeds[row, :bands] = coupling.speeds

    def _list_steps(self, sections: Sequence[Section], keys: Sequence[int]) -> NDArray[np.void]:
        tiling = self._tiling
        planned: dict[int, list[BandStep]] = {}
        rows: list[tuple[float, ...]] = []
        idle = (1.0, 0.0, 0, 0)
        weight, amplifier = 0.0, idle
        for section, key in zip(sections, keys, strict=True):
            if section.kind not in planned:
                planned[section.kind] = list(tiling.steps(section))
            for step in planned[section.kind]:
                overlap = self.renewals if step.renews else NONE
                self.renewals += step.renews
                rows.append((weight, *amplifier, overlap, *self._indices(section, step)))
                weight, amplifier = step.weight, idle
            if amplifier != idle:
                rows.append((0.0, *amplifier, NONE, NONE, NONE, NONE, 0.0))
            deviation = math.sqrt(section.noise_density * tiling.grid.sample_rate)
            amplifier = (math.sqrt(section.gain), deviation, key, self.renewals * tiling.guard)
        rows.append((weight, *amplifier, NONE, NONE, NONE, NONE, 0.0))
        return np.array(rows, BAND_STEP)

    def _indices(self, section: Section, step: BandStep) -> tuple[int, int, int, float]:
        """Of the step's response, its bins and its filter's centre, and that one's resolution."""
        linear = (section.beta2, section.beta3, step.gap, step.renews, step.tilt)
        response, _ = self._responses.setdefault(linear, (len(self._responses), section))
        if not step.weight:
            return response, NONE, NONE, 0.0
        kind = section.kind
        if kind not in self._couplings:
            coupling = Coupling(self._tiling.grid, section, self._tiling.size)
            self._couplings[kind] = len(self._couplings), coupling
        bins, coupling = self._couplings[kind]
        if (kind, step.extent) not in self._filters:
            side = coupling.side(step.extent)
            self._filters[kind, step.extent] = self._entries + side, coupling
            self._entries += 2 * side + 1
        return response, bins, self._filters[kind, step.extent][0], coupling.resolution(step.extent)

    def _fill_response(self, linear: _Linear) -> None:
        tiling = self._tiling
        (row, section), (_, _, gap, renews, tilt) = self._responses[linear], linear
        lag = 2 * np.pi * np.fft.fftfreq(tiling.size) * tiling.guard * renews
        phases = linear_phase(tiling.grid, section, gap, tiling.size) - lag
        responses = np.exp(1j * phases)
        if tilt:
            centres = tiling.grid.omegas / (2 * np.pi)
            responses *= tiling.grid.band.amplitudes(tilt, centres, tiling.size)
        self.responses[row] = [response_table(response) for response in responses]

    def _fill_bins(self, bins: NDArray[np.void], coupling: Coupling) -> None:
        size = self._tiling.size
        rows = self._positions + (self._positions >> padding_shift(size))
        frequencies = np.append(self._order, size // 2)
        bins["row"], bins["mirror"] = rows[frequencies], rows[-frequencies]
        bins["reach"][:-1] = coupling.reach[self._order]
        bins["omega"][:-1] = coupling.omega[self._order]
        # The mixing doubles. One polarization needs twice the power, and two need half of it.
        scale = (1 if self._tiling.grid.polarizations == 1 else 1 / 4) / size
        bins["gain"][:-1] = coupling.gains[self._order] * scale


def _in_groups(bands: int) -> int:
    return BANDS_AT_ONCE * math.ceil(bands / BANDS_AT_ONCE)


class _Strip:
    """The memory that one strip needs on its way through the link."""

    def __init__(self, bands: int, polarizations: int, rows: int) -> None:
        self.tiles = aligned_zeros(bands, rows, 2, LANES)
        self.drives = aligned_zeros(math.ceil(bands * polarizations / 2), rows, 2, LANES)
        height = _in_groups(bands)
        self.places = np.zeros(height, np.int64)
        self.scratch = aligned_zeros(2, polarizations * height, 2, LANES)


class BandStream(DelayedStream):
    """Propagates a stream of (bands x polarizations, samples) through `sections`.

    Each section has a key for its noise. Strips follow the count of samples, never the chunks.
    """

    def __init__(
        self, sections: Sequence[Section], keys: Sequence[int], tiling: BandTiling
    ) -> None:
        bands, polarizations = tiling.grid.channels, tiling.grid.polarizations
        self._tiling = tiling
        self._shift = padding_shift(tiling.size)
        self._twiddles = twiddle_table(tiling.size)
        self._tables = _Tables(sections, keys, tiling)
        renewals = self._tables.renewals
        self._carried = np.zeros((renewals, bands, tiling.overlap, 2, polarizations), np.float32)
        self._lane_numbers = lane_numbers(tiling.hop, polarizations)
        self._steps_a_call = math.ceil(_WORK_A_CALL / (LANES * tiling.size * bands))
        self._strips: list[_Strip] = []
        strip = tiling.hop * (LANES // polarizations)
        super().__init__(bands * polarizations, strip, renewals * tiling.guard)

    def strips_at_once(self) -> int:
        """One for each thread, as far as the link has calls to keep them apart."""
        return min(thread_count(), math.ceil(len(self._tables.steps) / self._steps_a_call))

    def process(self, field: Samples, first_sample: int) -> Samples:
        batch = self.strips_at_once() * self.strip
        output = np.empty(field.shape, np.complex64)
        for start in range(0, field.shape[1], batch):
            self._process_batch(field, output, range(start, field.shape[1])[:batch], first_sample)
        return output

    def _process_batch(
        self, field: Samples, output: Samples, samples: range, first_sample: int
    ) -> None:
        tiling, tables = self._tiling, self._tables
        bands, polarizations = tiling.grid.channels, tiling.grid.polarizations
        count = len(samples) // self.strip
        rows = padded(tiling.size, self._shift) + _SPARE_ROWS
        self._strips += [
            _Strip(bands, polarizations, rows) for _ in range(len(self._strips), count)
        ]
        legs = math.ceil(len(tables.steps) / self._steps_a_call)
        layout = tiling.size, tiling.overlap, self._shift

        def work(job: int, leg: int) -> None:
            strip = self._strips[job]
            first = samples.start + job * self.strip
            if leg == 0:
                for band, source in enumerate(np.split(field, bands)):
                    fill_strips(strip.tiles[band : band + 1], source, first, *layout)
            run_band_steps(
                strip.tiles,
                strip.drives,
                strip.scratch,
                strip.places,
                first_sample + first,
                tables.steps[leg * self._steps_a_call : (leg + 1) * self._steps_a_call],
                self._carried,
                tables.responses,
                tables.bins,
                tables.speeds,
                tables.filters,
                self._twiddles,
                self._shift,
                self._lane_numbers,
            )
            if leg == legs - 1:
                for band, target in enumerate(np.split(output, bands)):
                    read_strips(strip.tiles[band : band + 1], target, first, *layout)

        run_pipeline(work, count, legs)
