"""The coupled-band solver: its kernel, its noise and its place in a chain."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowpas
from flowpas import ChannelPlan, FieldType
from flowpas.blocks.fiber import Amplifier, Edfa, FiberLink, FiberSpan, Span
from flowpas.blocks.fiber.coupled_bands.plan import BandTiling
from flowpas.blocks.fiber.coupled_bands.solver import CoupledBands
from flowpas.blocks.fiber.coupled_bands.tables import Coupling, walk_off_filter
from flowpas.blocks.fiber.plain import plain_coupled_bands
from flowpas.testing import check_block, run_block

PHOTON = 6.62607e-34 * 193.414e12
SMALL = {"channels": 3, "flip.bits": 0, "shaper.length": 108, "symbols": 8000}
BANDS = {"solver": "coupled_bands"}


def field_type(channels, polarizations=1, spacing=100e9):
    centres = tuple((np.arange(channels) - (channels - 1) / 2) * spacing)
    return FieldType(
        channels=channels,
        polarizations=polarizations,
        baud=32e9,
        samples_per_symbol=Fraction(2),
        bands=centres,
        centres=centres,
        spacing=spacing,
        power=1e-3,
        launch_power=1e-3,
    )


def error_db(field, reference):
    return 10 * np.log10(np.sum(abs(field - reference) ** 2) / np.sum(abs(reference) ** 2))


def tuned_and_plain(solver, bands):
    tuned = solver.run_periodic(bands, np.random.default_rng(0))
    return tuned, plain_coupled_bands(bands, solver.grid, solver.sections)


def with_chain(*blocks, **changes):
    graph = flowpas.load("setup1", set=SMALL | changes).remove("fiber")
    names = [f"part{number}" for number in range(len(blocks))]
    for name, block in zip(names, blocks, strict=True):
        graph.add(name, block)
    return graph.connect(" -> ".join(["launch", *names, "rx"]))


@pytest.mark.parametrize(
    ("channels", "polarizations", "dbm", "slope", "size"),
    [
        (1, 1, 6, None, 512),
        (2, 2, 6, None, 512),
        (5, 1, 3, 0.5, 2048),
        (6, 2, 3, 0.5, 4096),
        (3, 1, 13, None, 2048),
        (3, 2, 15, None, 2048),
    ],
)
def test_kernel_equals_the_plain_solver(comb, channels, polarizations, dbm, slope, size):
    # Slow symbols keep all products clear of the band's edge, where the two differ by design.
    source = comb(channels, 4e9, 50e9, dbm, polarizations, symbols=128)
    bands = np.fft.ifft(np.insert(np.fft.fft(source.bands()), [128] * 1792, 0, axis=-1)) * 8
    faster = ChannelPlan(channel.replace(baud=32e9) for channel in source.plan.plan)
    plan = replace(source.plan, plan=faster, sample_rate=64e9)
    link = [Span(length=60, dispersion_slope=slope), Amplifier(gain=10), Span(length=9, loss=0)]
    solver = CoupledBands(link, plan, 3)
    solver.tiling = BandTiling(plan, size, size // 8 + 16)
    tuned, plain = tuned_and_plain(solver, bands)
    assert error_db(tuned, plain) < -50


@pytest.mark.parametrize("polarizations", [1, 2])
def test_kernel_takes_uneven_bands_on_both_sides_of_zero_dispersion(comb, polarizations):
    source = comb(6, 4e9, 50e9, 3, polarizations, symbols=128)
    bands = np.fft.ifft(np.insert(np.fft.fft(source.bands()), [128] * 1792, 0, axis=-1)) * 8
    # The outermost two keep pace with one another.
    offsets = np.array([3000, 2900, 410, 0, -1234, -3000]) * 1e9
    pairs = zip(source.plan.plan, offsets, strict=True)
    uneven = ChannelPlan(channel.replace(baud=32e9, offset=offset) for channel, offset in pairs)
    plan = replace(source.plan, plan=uneven, sample_rate=64e9)
    solver = CoupledBands([Span(length=60, dispersion=0, dispersion_slope=0.07)], plan, 3)
    assert error_db(*tuned_and_plain(solver, bands)) < -50


@pytest.mark.parametrize(("channels", "polarizations"), [(15, 1), (4, 2)])
def test_what_the_kernel_drops_is_a_trace_of_the_interference(comb, channels, polarizations):
    source = comb(channels, polarizations=polarizations, symbols=512)
    link = [Span(length=80, dispersion_slope=0.06), Amplifier(gain=16)]
    fields = tuned_and_plain(CoupledBands(link, source.plan, 8), source.bands())
    tuned, plain = (source.snr_db(source.merged(bands), link) for bands in fields)
    assert tuned == pytest.approx(plain, abs=0.015)


@pytest.mark.parametrize("polarizations", [1, 2])
def test_constant_bands_turn_by_their_own_power_and_twice_the_others(comb, polarizations):
    plan = comb(channels=3, polarizations=polarizations, symbols=64).plan
    watts = np.array([0.01, 0.02, 0.04])[:, None, None]
    state = np.array([1.0] if polarizations == 1 else [0.6, 0.8j])[:, None]
    bands = np.sqrt(watts) * state * np.ones(100)
    span = Span(length=20, dispersion=0, kerr="scalar")
    output = CoupledBands([span], plan, 2).run_periodic(bands, np.random.default_rng(0))
    phase = 1.3 * span.effective_length * (2 * watts.sum() - watts)
    assert error_db(output, bands * 10**-0.2 * np.exp(1j * phase)) < -90


def test_linear_bands_carry_the_phase_of_their_absolute_frequency(comb):
    source = comb(channels=5, polarizations=2, symbols=1024)
    link = [Span(length=500, loss=0, gamma=0, dispersion_slope=0.08)]
    omega = 2 * np.pi * np.fft.fftfreq(source.field.shape[1], 1 / source.sample_rate)
    phase = link[0].beta2(1550e-9) / 2 * omega**2 - link[0].beta3(1550e-9) / 6 * omega**3
    exact = np.fft.ifft(np.fft.fft(source.field) * np.exp(500j * phase))
    assert error_db(source.through_bands(link, "auto"), exact) < -80


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(-3, 3), st.floats(0, 0.1), st.floats(0.01, 10), st.floats(0.01, 20))
def test_walk_off_filter_is_its_integral(mismatch, alpha, before, after):
    z = -before + (before + after) * (np.arange(4000) + 0.5) / 4000
    mean = np.average(np.exp(1j * mismatch * z), weights=np.exp(-alpha * z))
    closed = walk_off_filter(np.array(mismatch), alpha, (before, after))
    assert closed == pytest.approx(mean, abs=1e-4)


def test_neighbours_felt_grow_as_the_logarithm_of_the_channel_count(comb):
    def felt(channels):
        plan = replace(comb(symbols=64).plan, plan=field_type(channels, 1, 50e9).plan)
        (section,) = CoupledBands([Span(length=80)], plan, 20).sections
        return Coupling(plan, section, 2048).reach.mean()

    assert felt(320) - felt(160) == pytest.approx(felt(80) - felt(40), rel=0.1)


@pytest.mark.wide
@pytest.mark.parametrize(("channels", "polarizations", "count"), [(2, 1, 200), (3, 2, 40_000)])
def test_bands_stream(channels, polarizations, count):
    parts = np.random.default_rng(0).normal(0, 0.02, (2, channels, polarizations, count))
    block = FiberLink(spans=4, **BANDS)
    check_block(block, parts[0] + 1j * parts[1], field_type(channels, polarizations))


def test_each_band_has_white_noise_of_its_own():
    noise = run_block(FiberLink(spans=20, **BANDS), np.zeros((3, 2, 32768)), field_type(3, 2))
    density = abs(np.fft.fft(noise, norm="ortho")) ** 2 / 64e9
    shares = [part.mean() for part in np.array_split(density, 16, axis=-1)]
    assert shares == pytest.approx([20 * (10**2.1 - 1) * PHOTON / 2] * 16, rel=0.04, abs=0)
    assert abs(np.corrcoef(noise.reshape(6, -1)) - np.eye(6)).max() < 0.02


def test_noise_does_not_depend_on_the_steps():
    def in_channel(steps):
        block = FiberLink(spans=3, steps=steps, **BANDS)
        noise = run_block(block, np.zeros((3, 1, 8192)), field_type(3))
        return np.fft.fft(noise * np.hanning(8192))[..., np.arange(-2200, 2200)]

    assert error_db(in_channel(9), in_channel(30)) < -50


@pytest.mark.wide
@pytest.mark.parametrize("channel", [0, 1])
def test_chain_keeps_its_bands_and_equals_the_full_field(channel):
    def run(solver):
        first = [FiberSpan(length=30, solver=solver), FiberSpan(length=50, dispersion=20)]
        parts = [*first, Edfa(ase=False), FiberLink(spans=5, ase=False)]
        return with_chain(*parts, **{"rx.channel": channel}).run()

    bands, full = run("auto"), run("full_field")
    assert {bands.blocks[f"part{n}"]["solver"] for n in (0, 1, 3)} == {"coupled_bands"}
    assert bands.metrics["snr"]["snr_db"] == pytest.approx(full.metrics["snr"]["snr_db"], abs=0.05)


@pytest.mark.parametrize("solver", ["coupled_bands", "full_field"])
def test_noise_of_amplifiers_on_bands_is_that_of_the_ase(solver):
    parts = Edfa(gain=0, noise_figure=20), FiberSpan(gamma=0, **BANDS), Edfa()
    last = FiberSpan(length=1, gamma=0, solver=solver)
    result = with_chain(*parts, last, symbols=60_000, **{"launch.spacing": 40}).run()
    ase = (99 + 10**2.1 - 1) * PHOTON / 2 * 32e9
    assert result.metrics["snr"]["snr_db"] == pytest.approx(-33.5 - 10 * np.log10(ase), abs=0.07)


@pytest.mark.wide
def test_a_merged_field_is_split_into_bands_again():
    def snr(solver):
        first = FiberLink(spans=2, ase=False, solver="full_field")
        result = with_chain(first, FiberLink(spans=4, ase=False, solver=solver)).run()
        return result.metrics["snr"]["snr_db"]

    assert snr("coupled_bands") == pytest.approx(snr("full_field"), abs=0.05)
