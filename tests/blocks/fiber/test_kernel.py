import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowpas.blocks.common.sections import split_link
from flowpas.blocks.fiber import Amplifier, Span
from flowpas.blocks.fiber.full_field.solver import FullField
from flowpas.blocks.fiber.full_field.split_step import SplitStep
from flowpas.blocks.fiber.full_field.tiling import Tiling
from flowpas.blocks.fiber.kernel.dispersion import SampledBand
from flowpas.blocks.fiber.kernel.noise import white_noise
from flowpas.blocks.fiber.kernel.pipeline import run_pipeline
from flowpas.blocks.fiber.plain import plain_split_step
from flowpas.parallel import use_threads

QUICK = settings(derandomize=True, deadline=None, max_examples=25)


def streamed(stream, field, chunk):
    starts = range(0, field.shape[1], chunk)
    outputs = [stream.push(field[:, start : start + chunk]) for start in starts]
    return np.concatenate([*outputs, stream.flush()], axis=1)


def error_db(field, reference):
    return 10 * np.log10(np.sum(abs(field - reference) ** 2) / np.sum(abs(reference) ** 2))


@pytest.mark.parametrize("polarizations", [1, 2])
@pytest.mark.parametrize("size", [256, 512, 2048, 4096, 16384, 32768])
def test_every_tile_size_equals_the_plain_solver(comb, size, polarizations):
    source = comb(spacing=150e9, dbm=12, polarizations=polarizations, symbols=1024)
    field = source.field * np.hanning(source.field.shape[1]) ** 2
    sections = split_link([Span(length=30), Amplifier(gain=5)], [20], 1550e-9)
    tiling = Tiling(SampledBand(source.sample_rate, 0.15), size, size // 8 + 8)
    tuned = streamed(SplitStep(sections, [0], tiling, polarizations), field, 5000)
    assert error_db(tuned, plain_split_step(field, source.sample_rate, sections, None)) < -80


@pytest.mark.parametrize("features", ["+avx,+avx2,+fma", "+sse2"])
@pytest.mark.slow
def test_narrower_registers_pass_the_same_tests(features):
    if os.uname().machine != "x86_64":
        pytest.skip("These are x86 features.")
    name = "haswell" if "avx" in features else "x86-64"
    environment = os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    subprocess.run([sys.executable, "-m", "pytest", "-q", __file__], env=environment, check=True)


@pytest.mark.parametrize("gamma", [0, 1.3])
@pytest.mark.parametrize(("channels", "polarizations"), [(1, 1), (5, 2)])
def test_chunks_and_threads_change_no_bit(comb, gamma, channels, polarizations):
    source = comb(channels=channels, polarizations=polarizations, symbols=4096)
    link = [Span(length=80, gamma=gamma), Amplifier(gain=16, noise_figure=5)] * 3
    solver = FullField(link, source.signal, "auto")
    outputs = []
    for chunk, threads in [(10**6, 1), (10**6, 2), (777, 1), (20_001, 3)]:
        with use_threads(threads):
            outputs.append(streamed(solver.stream(np.random.default_rng(0)), source.field, chunk))
    assert outputs[0].shape == source.field.shape
    assert all(np.array_equal(outputs[0], output) for output in outputs)


def test_noise_is_the_same_for_any_steps_and_tiles():
    link = [Span(length=50), Amplifier(gain=10, noise_figure=5)] * 2
    band, silence = SampledBand(100e9, 0.15), np.zeros((2, 30_000), np.complex64)
    noises = []
    for steps, size, guard in [(3, 256, 40), (20, 2048, 300)]:
        sections = split_link(link, [steps] * 2, 1550e-9)
        stream = SplitStep(sections, [5, 6], Tiling(band, size, guard), 2)
        noises.append(streamed(stream, silence, 4000)[:, 200:])
    assert error_db(*noises) < -70


@pytest.mark.wide
def test_a_full_band_stays_bounded_through_thousands_of_stages():
    noise = white_noise(1, 0, 6000, 1, 1e-9)
    sections = split_link([Span(length=400, loss=0)] * 2, [1, 1], 1550e-9)
    sections += split_link([Span(length=800, loss=0, dispersion=-17)], [1], 1550e-9)
    stream = SplitStep(sections, [0] * 3, Tiling(SampledBand(1e12, 0.15), 256, 60), 1)
    assert stream.delay > 3000 * 60
    assert error_db(streamed(stream, noise, 6000), noise) < -50


@pytest.mark.wide
def test_rounding_does_not_drain_the_power_over_many_steps():
    burst = np.pad(white_noise(1, 0, 2000, 1, 1e-9), ((0, 0), (1000, 1000)))
    sections = split_link([Span(length=80, loss=0.01)], [40_000], 1550e-9)
    output = streamed(
        SplitStep(sections, [0], Tiling(SampledBand(2e11, 0.15), 512, 60), 1), burst, 4000
    )
    ratio = np.sum(abs(output) ** 2) / np.sum(abs(burst) ** 2) * 10**0.08
    assert ratio == pytest.approx(1, abs=4e-4)


@QUICK
@given(
    edge=st.floats(0.01, 0.15),
    second=st.floats(-1, 1),
    third=st.floats(-1, 1),
    spread=st.floats(0.1, 3000),
)
def test_impulse_response_fits_its_spread_and_tail(edge, second, third, spread):
    band = SampledBand(1.0, edge)
    length = spread / max(band.spread(second, third), 1e-9)
    response = np.fft.ifft(np.exp(1j * length * band.phase(second, third, 16384)))
    outside = abs(np.fft.fftfreq(16384, 1 / 16384)) > spread + band.tail
    assert np.sum(abs(response[outside]) ** 2) < 3e-8


def test_noise_bits_are_threefry():
    # The known answer of Random123 for the counter and key that are the digits of pi.
    low, high = 0xC4923A9C, 0x483DF7A0
    expected = np.sqrt(-np.log(low / 2**32)) * np.exp(2j * np.pi * high / 2**32)
    counter = 0x85A308D3_243F6A88 - 2**64
    assert white_noise(0x03707344_13198A2E, counter, 1, 1, 1.0)[0, 0] == pytest.approx(
        expected, abs=1e-6
    )


def test_noise_is_gaussian_and_keys_are_independent():
    first, second = (white_noise(key, -1000, 1 << 20, 1, 2.0)[0] for key in (7, 8))
    levels = np.arange(1, 8)
    beyond = [np.mean(abs(first) ** 2 / 2 > level) for level in levels]
    assert beyond == pytest.approx(np.exp(-levels), rel=0.1)
    assert np.mean(first.real**4) == pytest.approx(3, rel=0.01)
    correlation = np.fft.ifft(np.fft.fft(first) * np.fft.fft(second).conj()) / (2 << 20)
    assert abs(correlation).max() < 5 / 1024


@QUICK
@given(start=st.integers(0, 300), count=st.integers(1, 200), polarizations=st.integers(1, 2))
def test_noise_depends_on_the_sample_number_alone(start, count, polarizations):
    whole = white_noise(3, 2**32 - 100, 500, polarizations, 1.0)
    part = white_noise(3, 2**32 - 100 + start, count, polarizations, 1.0)
    assert np.array_equal(part, whole[:, start : start + count])


def test_pipeline_takes_jobs_in_order_and_passes_on_a_failure():
    seen = [[] for _ in range(5)]

    def fail_midway(job, leg):
        if (job, leg) == (2, 3):
            raise ZeroDivisionError

    with use_threads(3):
        run_pipeline(lambda job, leg: seen[leg].append(job), 20, 5)
        with pytest.raises(ZeroDivisionError):
            run_pipeline(fail_midway, 20, 5)
    assert seen == [list(range(20))] * 5
