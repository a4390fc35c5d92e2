import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowpas
from flowpas import GraphError
from flowpas.blocks.common.pulse import rrc_spectrum
from flowpas.blocks.selection import DispersedEDI, dispersed_edi_metric
from flowpas.blocks.selection.dispersed_block import DispersedBlock
from flowpas.blocks.selection.dispersed_lanes import DispersedLanes

from .cases import (
    IDLE_BLOCKS,
    ONLY_SNR,
    as_symbols,
    random_points,
    report,
    selector,
    wide,
)

pytestmark = IDLE_BLOCKS

METRIC = {"selector.metric": "dispersed_edi"}
LONG = {"fiber.spans": 20, "fiber.span_length": 80, "launch.power": 0}


def literal(symbols, dispersions, weights, window, rows=1):
    """The manual's equation, pulse by pulse, on an axis too long to wrap round."""
    length, fine, extent = symbols.shape[-1], 2, 2048
    frequency = np.fft.fftfreq(fine * extent, 1 / fine)
    energy = np.sum(abs(symbols) ** 2) / length
    total = 0
    for dispersion, weight in zip(dispersions, weights, strict=True):
        phase = dispersion / 2 * (2 * np.pi * frequency) ** 2
        pulse = np.fft.ifft(fine * rrc_spectrum(frequency, 0.1) * np.exp(1j * phase))
        pulses = np.array([np.roll(pulse, fine * (n // rows)) for n in range(length)])
        fields = [symbols[:, row::rows] @ pulses[row::rows] for row in range(rows)]
        excess = np.sum(np.abs(fields) ** 2, axis=(0, 1)) - energy * np.sum(abs(pulses) ** 2, 0)
        sums = sum(np.roll(excess, lag) for lag in range(fine * window)) / fine
        total += weight * np.sum(sums**2) / fine
    return total / sum(weights) / (length / rows * window * energy)


@pytest.mark.parametrize("polarizations", [wide(1), 2])
@pytest.mark.parametrize("window", [wide(1), 3, wide(10)])
def test_the_function_is_the_equation(polarizations, window):
    symbols = as_symbols(random_points(5, 2 * polarizations, 40))
    places = [0, -0.4, -3, 9], [4, 3, 2, 1]
    expected = [literal(one, *places, window) for one in symbols]
    # The pulses' tails wrap round the function's shorter axis.
    np.testing.assert_allclose(dispersed_edi_metric(symbols, *places, window), expected, 2e-3)


def test_the_powers_of_subcarriers_add():
    symbols = as_symbols(random_points(4, 70))
    block = DispersedBlock(70, 3, 20, 0.1, np.array([-1.0]), np.ones(1))
    assert block.edi(symbols) == pytest.approx(literal(symbols, [-1], [1], 10, rows=3), 2e-3)


@pytest.mark.wide
def test_without_dispersion_a_long_window_gives_the_edi_of_independent_symbols():
    """Which is the variance of the energy over its mean."""
    symbols = as_symbols(random_points(16, 2, 30_000))
    energies = abs(symbols) ** 2
    index = dispersed_edi_metric(symbols, 0, window=60).mean()
    assert index == pytest.approx(energies.var() / energies.mean(), 0.05)


@settings(max_examples=20, deadline=None)
@given(
    length=st.integers(6, 70),
    rows=st.integers(1, 5),
    window=st.integers(1, 40),
    layout=st.sampled_from([(2, 1), (2, 2), (4, 1), (4, 2), (4, 4)]),
    seed=st.integers(0, 99),
)
def test_the_kernel_is_the_plain_version(length, rows, window, layout, seed):
    (dimensions, parts), rng = layout, np.random.default_rng(seed)
    block = DispersedBlock(length, rows, window, 0.2, rng.normal(0, 5, 3), rng.random(3))
    candidates = random_points(5, dimensions, 3, length, seed=seed)
    picks = rng.integers(5, size=(7, parts))
    chosen = candidates[np.repeat(picks, dimensions // parts, axis=1), np.arange(dimensions)]
    expected = block.edi(as_symbols(chosen.transpose(2, 0, 1, 3), 0.3)).ravel()
    scores = DispersedLanes(block, 0.3).scores(candidates, picks, 2, 21)
    np.testing.assert_allclose(scores, expected[2:], rtol=2e-4)


def test_each_channel_has_the_dispersion_of_its_own_frequency():
    offsets, slope = [-4e12, 3e12], 0.06
    changes = {
        "channels": 2,
        "launch.offsets": [offset / 1e9 for offset in offsets],
        "fiber": {"span_length": 60, "loss": 0, "raman": 0, "dispersion_slope": slope},
        "selector.metric": DispersedEDI(places=2, window=6),
    }
    metric = selector(changes).metric
    metric.start()
    candidates = random_points(2, 3, 4, 1, 27)
    scores = metric.score_combinations(candidates, np.arange(3)[:, None])
    light = 299_792_458
    for channel, offset in enumerate(offsets):
        wavelength = light / (light / 1550e-9 + offset)
        dispersion = (17 + slope * (wavelength * 1e9 - 1550)) * 1e-3
        per_km = -dispersion * wavelength**2 / (2 * math.pi * light) * 50e9**2
        symbols = as_symbols(candidates[channel, :, :, 0], metric.stream.constellation.scale)
        expected = [literal(one, [15 * per_km, 45 * per_km], [1, 1], 6) for one in symbols]
        np.testing.assert_allclose(scores[channel, 0], expected, 0.02)


@pytest.mark.parametrize(
    "changes",
    [
        wide({"flip.states": 4}),
        wide({"mapper.dims": 1, "flip.bits": 1, "channels": 2}),
        {"mapper.dims": 2, "flip.bits": 2, "pulse.subcarriers": 4},
        wide({"pulse.subcarriers": 2, "pulse.deal": "blocks", "shaper.length": 216}),
    ],
)
def test_it_decodes_to_the_last_bit(changes):
    quiet = {"symbols": 2000, "fiber.span_length": 60, "launch.power": 3}
    errors = flowpas.load("sign_aware", set=METRIC | quiet | changes).run().metrics["errors"]
    assert errors["bits"] > 10_000
    assert errors["bit_errors"] == 0


def test_it_beats_lsas_on_one_span():
    common = ONLY_SNR | {"symbols": 20_000}
    snr = {
        metric: flowpas.load("sign_aware", set=common | {"selector.metric": metric})
        .run()
        .metrics["snr"]["snr_db"]
        for metric in ("lsas", "dispersed_edi")
    }
    assert snr["dispersed_edi"] > snr["lsas"] + 0.15


def test_the_operations_of_one_place():
    changes = {"selector.metric": {"type": "dispersed_edi", "places": 1}, "fiber.dispersion": 0}
    counts = report(changes)
    # Split-radix transforms of 32 and 64 points take 456 and 1,160 operations.
    assert counts["metric_operations"] == pytest.approx(4 + (456 + 1160 + 12.5 * 64) / 27)
    assert counts["total_operations"] == pytest.approx(16 * (counts["metric_operations"] + 8))


def test_a_long_link_has_few_places():
    counts = report(METRIC | LONG)
    assert 5 < counts["places"] < 12


def test_one_symbol_on_each_subcarrier_is_refused():
    with pytest.raises(GraphError, match="`deal: blocks`"):
        selector(METRIC | {"shaper.length": 32, "pulse.subcarriers": 8})


def test_it_needs_a_link():
    graph = flowpas.load(
        "parts/pas_transmitter", set={"flipping_bits": 1, "metric": "dispersed_edi"}
    )
    graph.set({"signs.parity": "later", "symbols": 100}).add("kept", "capture")
    with pytest.raises(GraphError, match="finds no pulse shaper, launch and fiber"):
        graph.connect("signs -> kept").connect("sign_bits -> selector.bits").check()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1]), "a positive weight for each"),
        (([0, 1], [2, -1]), "a positive weight for each"),
        (([],), "a positive weight for each"),
        ((0, None, 0), "window of at least 1"),
        ((1e9,), "the limit is 65,536"),
    ],
)
def test_the_function_refuses(arguments, message):
    with pytest.raises(GraphError, match=message):
        dispersed_edi_metric(np.ones((1, 8)), *arguments)
