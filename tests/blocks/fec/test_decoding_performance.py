"""How well the codes decode. `pytest -m slow -s` on this file prints the manual's figures."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import brentq

from flowpas.blocks.common.labels import point_labels
from flowpas.blocks.fec import LdpcDecoder, ldpc_code, load_code
from flowpas.blocks.fec.layout import CodewordLayout
from flowpas.blocks.fec.signs import pas_signs

BATCH = 10
# Es/N0 of DVB-S2's quasi-error-free QPSK points, in dB.
STANDARD_POINTS = {"2/3": 3.10, "4/5": 4.68, "5/6": 5.18}


@dataclass
class Errors:
    frames: int = 0
    frame_errors: int = 0
    bit_errors: int = 0


def count_errors(code, channel, frames, enough=np.inf):
    """Errors in the information bits. `channel(rng)` gives codewords and their LLRs."""
    decoder, rng, errors = LdpcDecoder(code), np.random.default_rng(1), Errors()
    while errors.frames < frames and errors.frame_errors < enough:
        sent, llrs = channel(rng)
        wrong = (decoder.decode(llrs).bits != sent)[..., code.information_bits].sum(axis=-1)
        errors.frames += wrong.size
        errors.frame_errors += int(np.count_nonzero(wrong))
        errors.bit_errors += int(wrong.sum())
    return errors


def qpsk(code, snr_db):
    snr = 10 ** (snr_db / 10)

    def channel(rng):
        sent = code.encode(rng.integers(0, 2, (BATCH, code.k), np.uint8))
        noise = rng.standard_normal(sent.shape, np.float32)
        return sent, 2 * snr * (1 - 2 * sent.astype(np.float32) + noise * snr**-0.5)

    return channel


def maxwell_boltzmann(levels, entropy):
    def distribution(exponent):
        weights = np.exp(-exponent * np.arange(1, 2**levels, 2) ** 2)
        return weights / weights.sum()

    def excess(exponent):
        return -distribution(exponent) @ np.log2(distribution(exponent)) - entropy

    return distribution(brentq(excess, 0, 0.5))


def pas(code, levels, entropy, snr_db):
    layout = CodewordLayout(code, 2, levels)
    probabilities = maxwell_boltzmann(levels, entropy)
    points = np.arange(1 - 2**levels, 2**levels, 2)
    prior = np.concatenate([probabilities[::-1], probabilities]) / 2
    sigma = np.sqrt(prior @ points**2 / 10 ** (snr_db / 10))
    # A receiver with a fine quantiser looks its LLRs up.
    step, half = sigma / 100, int(100 * (points[-1] / sigma + 7))
    grid = step * np.arange(-half, half + 1)
    weights = prior * np.exp(-((grid[:, None] - points) ** 2) / (2 * sigma**2))
    labels = point_labels(levels)
    llr_table = np.log(weights @ (1 - labels) / (weights @ labels)).astype(np.float32)

    def channel(rng):
        shape = (BATCH, 2, layout.frame.symbols)
        amplitudes = rng.choice(points[points > 0].astype(np.uint8), shape, p=probabilities)
        data = rng.integers(0, 2, (BATCH, layout.frame.data_signs), np.uint8)
        sent = amplitudes * (1 - 2 * pas_signs(code, layout, amplitudes, data).astype(int))
        received = np.rint((sent + sigma * rng.standard_normal(shape)) / step).astype(int)
        bits = labels.take((sent + points[-1]) // 2, axis=0)
        llrs = llr_table.take(received + half, axis=0)
        return [layout.to_codewords(values.swapaxes(-1, -2)) for values in (bits, llrs)]

    return channel


def first_snr_below_one_percent(code, start_db):
    """On a grid of 0.05 dB, where under 5 frames in 500 fail."""
    for snr_db in start_db + 0.05 * np.arange(12):
        if count_errors(code, qpsk(code, float(snr_db)), 500, enough=5).frame_errors < 5:
            assert snr_db > start_db
            return snr_db
    pytest.fail("the frame error rate stays above 1e-2")


def dvb_code(shared, rate):
    return load_code(shared / "dvbs2" / f"n64800_r{rate.replace('/', '_')}.txt")


@pytest.mark.parametrize(
    ("rate", "entropy", "snr_db"),
    [pytest.param("2/3", 2, 15.0, marks=pytest.mark.wide), ("5/6", 1.5, 14.4)],
)
def test_64_qam_decodes_without_error(rate, entropy, snr_db):
    code = ldpc_code(Fraction(rate))
    assert count_errors(code, pas(code, 3, entropy, snr_db), 20).bit_errors == 0


@pytest.mark.wide
def test_nothing_decodes_below_capacity():
    code = ldpc_code(Fraction(5, 6))
    # 4 bit a symbol need 10 log10(2^4 - 1) = 11.76 dB.
    assert count_errors(code, pas(code, 3, 1.5, 11.5), 10).frame_errors == 10


@pytest.mark.slow
@pytest.mark.parametrize("rate", STANDARD_POINTS)
def test_dvb_s2_tables_decode_at_the_standards_points(shared, rate):
    code = dvb_code(shared, rate)
    errors = count_errors(code, qpsk(code, STANDARD_POINTS[rate]), 300)
    print(f"\nDVB-S2 {rate} at {STANDARD_POINTS[rate]} dB: {errors}")
    assert errors.bit_errors / (errors.frames * code.k) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("rate", STANDARD_POINTS)
def test_own_codes_come_close_to_dvb_s2(shared, rate):
    start_db = round(STANDARD_POINTS[rate] - 0.4, 1)
    own = first_snr_below_one_percent(ldpc_code(Fraction(rate)), start_db)
    standard = first_snr_below_one_percent(dvb_code(shared, rate), start_db)
    print(f"\nFER below 1e-2 at rate {rate}: own {own:.2f} dB, DVB-S2 {standard:.2f} dB")
    grid_step = 0.05
    assert own - standard + grid_step < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "levels", "entropy", "snr_db"),
    [("2/3", 3, 2, 13.7), ("5/6", 3, 1.5, 12.6), ("4/5", 4, 2.4, 16.4)],
)
def test_no_error_floor_shows_just_above_the_waterfall_of_pas(rate, levels, entropy, snr_db):
    code = ldpc_code(Fraction(rate))
    errors = count_errors(code, pas(code, levels, entropy, snr_db), 3000)
    print(f"\n{4**levels}-QAM, {entropy} bit an amplitude, rate {rate}, {snr_db} dB: {errors}")
    assert errors.frame_errors == 0
