"""What selection would cost in hardware, by the count of Askari, Lampe and Mitra (Section IV-C).

All counts are real additions and multiplications, per QAM symbol unless they are of a block or a
window. A length is that of a candidate in symbols, l / d. Those of EDI and LSAS describe the direct
evaluation, not this package's faster search.
"""

import math

from flowpas import Block

from ..shaping import Bess, Ccdm, Ess, Kess
from .coarse_link import window_samples
from .dispersed_block import DispersedBlock

#: The paper's filter length, which stands for any filter that no threshold has cut.
UNTRUNCATED_TAPS = 401


def generation_operations(shaper: Block) -> int | None:
    """O_gen: 2 for each amplitude level in any ESS, and 4 in CCDM. None for other blocks."""
    if not isinstance(shaper, Ccdm | Ess | Kess | Bess):
        return None
    return (4 if isinstance(shaper, Ccdm) else 2) * len(shaper.constellation.amplitudes)


def edi_operations(length: int, window: int) -> float:
    """O_met of EDI."""
    return 6 + window - (window**2 + 2 * window - 4) / length


def lsas_operations(length: int, taps: int, polarizations: int, convolutions: float) -> float:
    """O_met of LSAS over so many polarizations jointly, with N_avg convolutions a channel."""
    filtered = polarizations * convolutions
    filtering = filtered * convolution_operations(length, taps) / length
    return 6 + filtered - 1 / (polarizations * length) + filtering


def convolution_operations(length: int, taps: int) -> int:
    """O_conv, of a whole block: a centred filter of odd length, cut off at the block's edges."""
    reach = min(taps // 2, length - 1)
    products = length * (2 * reach + 1) - reach * (reach + 1)
    return 2 * products - length


def mean_convolutions(channels: int, xpm_channels: int) -> float:
    """N_avg. It is the greedy order's own count up to one XPM channel, and a bound beyond."""
    reach = min(xpm_channels, channels - 1)
    return (2 + (2 * reach + 1) + (channels - 3) * (reach + 1)) / channels


def total_operations(combinations: int, metric: float, candidates: int, generation: int) -> float:
    """O_tot: the metric of each combination that a search covers, and each of 2^v sequences."""
    return combinations * metric + candidates * generation


def split_step_operations(window: int, steps: int, polarizations: int) -> int:
    """One trial of the split-step metric, for each polarization, on a window of 2^k symbols.

    A complex product takes 6. A sine and cosine come from a table, and count nothing.
    """
    samples = 2 * window
    filters = (steps + 1) * (2 * fft_operations(samples) + 6 * samples)
    return filters + steps * _kerr_operations(samples, polarizations) + 6 * window


def subcarrier_operations(
    window: int, steps: int, polarizations: int, subcarriers: int, rolloff: float
) -> int:
    """As `split_step_operations`, where the window's symbols lie on several subcarriers."""
    samples = window_samples(window)
    filters = steps * 2 * fft_operations(samples) + (steps - 1) * 6 * samples
    # At either end, each subcarrier has a transform, and a product and a sum for each of its bins.
    end = subcarriers * fft_operations(window // subcarriers) + 8 * round(window * (1 + rolloff))
    # Each symbol is turned by its subcarrier's phase, and compared.
    return filters + steps * _kerr_operations(samples, polarizations) + 2 * end + 12 * window


def fft_operations(samples: int) -> int:
    """Split radix: 4 N log2 N - 6 N + 8."""
    return 4 * samples * (samples.bit_length() - 1) - 6 * samples + 8


def _kerr_operations(samples: int, polarizations: int) -> int:
    # The power and its sum take 4 and the turn 6. The polarizations share the angle.
    return 10 * samples + samples // polarizations


def recovery_operations(window: int, phase_window: int, polarizations: int) -> float:
    """What discounting a carrier recovery adds to a trial, for each polarization."""
    return 8 * window + 10 * (window + phase_window) / polarizations


def first_order_operations(
    subcarriers: int, duration: int, samples: int, steps: int, polarizations: int, rolloff: float
) -> tuple[float, float, float]:
    """For each polarization: a window's distortion, what its slopes add, and the mean powers.

    A transform of a subcarrier's `duration` symbols counts as split radix, whatever its length.
    """
    window = subcarriers * duration
    ends = subcarriers * (4 * duration * math.log2(duration) - 6 * duration + 8)
    # Between a spectrum and a step lie a transform and a product for each bin, and a sum one way.
    there_and_back = 2 * fft_operations(samples) + 14 * round(window * (1 + rolloff))
    # The power and its sum take 4, the angle 2 and the turn 2.
    distortion = steps * (there_and_back + 8 * samples) + 2 * ends + 12 * window
    # The polarizations' energies share a transform, as its real and imaginary parts.
    means = (steps * (fft_operations(samples) + 8 * window) + ends) / polarizations + 2 * window
    slopes = steps * (there_and_back + 17 * samples) + 2 * ends + 2 * window + means
    return distortion, slopes, means


def caused_operations(memory: int, length: int, polarizations: int) -> float:
    """What `xpm` adds to a trial: the Stokes parameters, and a product and sum for each lag."""
    parameters, making = (1, 4) if polarizations == 1 else (4, 17)
    return (making + parameters * (2 * memory + length + 3)) / polarizations


def dispersed_operations(block: DispersedBlock, polarizations: int) -> float:
    """O_met of the dispersed EDI."""
    grids = block.grids().tolist()
    spectra = sum(fft_operations(grid // 2) for grid in set(grids))
    # A complex product takes 6, and the power and its sum 4.
    fields = sum(fft_operations(grid) + 10 * grid for grid in grids)
    # The polarizations share the mean power (1), the sliding sum (2) and its squares (2).
    windows = 5 * sum(grids) / polarizations
    # Each symbol adds 4 for the mean energy.
    return 4 + (block.rows * (spectra + fields) + windows) / block.length
