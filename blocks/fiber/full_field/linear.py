"""A link with no Kerr effect: one filter, one gain and one noise, in double precision."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flowpas.parallel import parallel_map

from ...common.profile import Tilt, combined, factors
from ...common.sections import Section, by_kind
from ..kernel.delayed import DelayedStream, Samples
from ..kernel.dispersion import SampledBand

# The edge of the band where dispersion is not exact can be narrow, since the blocks are long.
_EDGE = 0.004
# Longer responses are split into equal passes, which bounds the size of the transforms.
_LONGEST_SPREAD = 1 << 18


@dataclass(frozen=True)
class LinearResponse:
    """The whole link as `passes` overlap-save filters, and then a gain and a noise."""

    band: SampledBand
    beta2_length: float
    beta3_length: float
    gain: float
    noise_density: float
    #: What the filters do to the signal, and what one more filter does to it and to the noise.
    tilt: Tilt | None = None
    colour: Tilt | None = None

    @staticmethod
    def of(sections: Sequence[Section], sample_rate: float) -> "LinearResponse":
        beta2_length = beta3_length = density = 0.0
        gain = 1.0
        for section in sections:
            beta2_length += section.beta2 * float(section.gaps.sum())
            beta3_length += section.beta3 * float(section.gaps.sum())
            gain *= section.gain
            # An all-pass filter leaves white noise white, so the amplifiers' densities add up.
            density = density * section.gain + section.noise_density
        second = SampledBand(sample_rate, _EDGE).spread(beta2_length, 0)
        third = SampledBand(sample_rate, 1).spread(0, beta3_length)
        # The third order spreads more as the edge narrows.
        edge = min(max(_EDGE, third / (second + 4 / _EDGE)), 0.02)
        band, tilts = SampledBand(sample_rate, edge), _tilt_and_colour(sections, density)
        return LinearResponse(band, beta2_length, beta3_length, gain, density, *tilts)

    @property
    def spread(self) -> float:
        return self.band.spread(self.beta2_length, self.beta3_length)

    @property
    def passes(self) -> int:
        return max(math.ceil(self.spread / _LONGEST_SPREAD), int(bool(self.tilt or self.colour)))

    @property
    def guard(self) -> int:
        return math.ceil(self.spread / self.passes) + 2 * self.band.tail if self.passes else 0

    @property
    def size(self) -> int:
        return 1 << (6 * self.guard).bit_length() if self.passes else 1


def _tilt_and_colour(sections: Sequence[Section], white: float) -> tuple[Tilt | None, Tilt | None]:
    """Those that give the link's gain and noise at each frequency, around a `white` density."""
    kinds = by_kind(sections)
    tilts = {kind: combined(*section.tilts.values()) for kind, section in kinds.items()}
    total = combined(*(tilts[section.kind] for section in sections))
    centres = sorted({centre for tilt in tilts.values() if tilt for centre in tilt.centres})
    if not white or not centres:
        return total, None
    densities = np.zeros(len(centres))
    for section in sections:
        densities *= section.gain * factors(tilts[section.kind], centres)
        densities += section.noise_density
    colour = Tilt.through(centres, np.log(densities / white))
    return combined(total, -colour), colour


class LinearFiber(DelayedStream):
    """Propagates a stream of (polarizations, samples) through a linear link."""

    def __init__(self, response: LinearResponse, key: int, polarizations: int) -> None:
        size, guard, passes = response.size, response.guard, response.passes
        super().__init__(polarizations, size - 2 * guard, (passes + bool(response.colour)) * guard)
        self._key = key
        self._gain = math.sqrt(response.gain)
        self._noise_power = response.noise_density * response.band.sample_rate
        self._carried = np.zeros((passes, polarizations, 2 * guard), np.complex128)
        phase = response.band.phase(response.beta2_length, response.beta3_length, size)
        self._response = np.exp(1j * phase / max(passes, 1))
        if response.tilt:
            self._response *= response.band.amplitudes(response.tilt, 0, size) ** (1 / passes)
        self._colour = None
        if response.colour:
            self._colour = response.band.amplitudes(response.colour, 0, size)
        self._uncoloured = np.zeros((polarizations, 2 * guard), np.complex128)

    def process(self, field: Samples, first_sample: int) -> Samples:
        for carried in self._carried:
            field = self._filter(field, self._response, carried)
        field = field * self._gain
        if self._noise_power:
            from ..kernel.noise import white_noise

            first, (polarizations, count) = first_sample - self.delay, field.shape
            field += white_noise(self._key, first, count, polarizations, self._noise_power)
        if self._colour is not None:
            field = self._filter(field, self._colour, self._uncoloured)
        return field

    def _filter(self, field: Samples, response: np.ndarray, carried: np.ndarray) -> Samples:
        size, overlap = len(response), carried.shape[1]
        extended = np.concatenate([carried, field], axis=1)
        carried[:] = extended[:, -overlap:]
        output = np.empty(field.shape, np.complex64)

        def filter_block(place: tuple[int, int]) -> None:
            polarization, start = place
            block = np.fft.fft(extended[polarization, start : start + size])
            block *= response
            np.fft.ifft(block, out=block)
            output[polarization, start : start + self.strip] = block[overlap // 2 : -overlap // 2]

        starts = range(0, field.shape[1], self.strip)
        parallel_map(filter_block, [(row, start) for row in range(len(field)) for start in starts])
        return output
