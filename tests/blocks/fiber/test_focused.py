"""The focused solver, against its equation and against the full field."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowpas
from flowpas import Channel, FieldType
from flowpas.blocks.common.overlap_save import Advance, joined
from flowpas.blocks.fiber import Amplifier, FiberLink
from flowpas.testing import check_block, run_block

SMALL = {"channels": 5, "flip.bits": 0, "shaper.length": 100, "fiber.spans": 3, "symbols": 6000}
SOLVERS = ["focused", "full_field", "coupled_bands"]
QUIET = SMALL | {"fiber.ase": False, "launch.power": -1}


def snr(changes, graph="setup1"):
    return flowpas.load(graph, set=changes).run().metrics["snr"]["snr_db"]


def probe_and_pump(polarizations, offset):
    plan = [
        Channel(offset=0, baud=8e9, power=1e-9),
        Channel(offset=offset, baud=32e9, power=2e-3, transmitter="pump"),
    ]
    field = FieldType(
        baud=8e9,
        samples_per_symbol=Fraction(8),
        polarizations=polarizations,
        bands=(0.0, -offset),
        spacing=50e9,
        power=1,
        launch_power=1e-3,
    )
    return field.replace(plan=plan)


@pytest.mark.filterwarnings("ignore::flowpas.FlowpasWarning")
@pytest.mark.parametrize("polarizations", [1, 2])
@pytest.mark.parametrize("offset", [100e9, -1.3e12])
def test_a_probe_turns_by_the_power_that_walks_past_it(polarizations, offset):
    # The pump is so slow that only its walk-off counts, and the probe so weak that it does nothing.
    times = np.arange(40_000) / 64e9
    state = np.array([0.6, 0.8j] if polarizations == 2 else [1])

    def pump(t):
        return 0.03 * (1 + 0.5 * np.sin(2 * np.pi * 0.21e9 * t))

    bands = np.zeros((2, polarizations, len(times)), complex)
    bands[0, 0], bands[1] = 1e-5, state[:, None] * pump(times)
    fiber = FiberLink(spans=2, dispersion_slope=0.06, ase=False, solver="focused", near=0)
    output = run_block(fiber, bands, probe_and_pump(polarizations, offset))
    span, omega = fiber.span_of(80), -2 * np.pi * offset
    speed = span.beta2(1550e-9) * omega - span.beta3(1550e-9) * omega**2 / 2
    z = np.arange(0.05, 160, 0.1)
    kept = slice(15_000, 25_000, 7)
    powers = pump(times[kept, None] + speed * z) ** 2
    angle = span.kerr_coefficient * 0.1 * powers @ np.exp(-span.alpha * (z % 80))
    # It turns twice as far along the pump's state as across it.
    along = state * state[0].conj()
    across = np.eye(polarizations)[0] - along
    exact = np.outer(along, np.exp(2j * angle)) + np.outer(across, np.exp(1j * angle))
    assert abs(output[int(offset > 0), :, kept] / 1e-5 - exact).max() < 2e-3 * angle.max()


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=pytest.mark.wide),
        pytest.param(
            {"rx.channel": 0, "fiber.dispersion_slope": 0.07, "mapper.polarizations": 2},
            marks=pytest.mark.wide,
        ),
        {"launch.spacing": 35.2, "rx.channel": 4},
        pytest.param(
            {"launch.spacing": 36, "rx.channel": "all", "channels": 4}, marks=pytest.mark.wide
        ),
    ],
)
def test_it_agrees_with_the_full_field(changes):
    focused, full = (snr(QUIET | changes | {"fiber.solver": name}) for name in SOLVERS[:2])
    assert focused == pytest.approx(full, abs=0.05)


@pytest.mark.wide
@pytest.mark.parametrize("near", [0, 1])
def test_far_from_the_carrier_it_agrees_with_coupled_bands(near):
    offsets = {"launch.offsets": [2000, 2065, 2120, 2170, 2300], "fiber.dispersion_slope": 0.07}
    changes = QUIET | offsets | {"fiber.near": near, "rx.channel": 3}
    focused, bands = (snr(changes | {"fiber.solver": name}) for name in SOLVERS[::2])
    assert focused == pytest.approx(bands, abs=0.05)


@pytest.mark.wide
def test_a_chain_of_fibers_equals_one_link():
    chain = {
        "fiber.spans": 1,
        "span": {"type": "fiber_span", "gamma": 1.37},
        "amp": {"type": "edfa", "ase": False},
        "last": {"type": "fiber_link", "gamma": 1.37, "ase": False},
        "connect": "fiber -> span -> amp -> last -> rx",
    }
    solvers = {f"{name}.solver": "focused" for name in ("fiber", "span", "last")}
    dense = QUIET | {"launch.spacing": 37.5, "rx.channel": 1}
    whole = snr(dense | {"fiber.solver": "full_field"})
    assert snr(dense | chain | solvers) == pytest.approx(whole, abs=0.05)


@pytest.mark.filterwarnings("ignore::flowpas.FlowpasWarning")
def test_the_outer_channels_lend_their_ase_too():
    # A pump of constant power leaves a probe alone, but its beat with an amplifier's ASE does not.
    bands = np.zeros((2, 1, 400_000), complex)
    sweep = 7000 * np.sin(2 * np.pi * np.arange(400_000) / 360_000)
    bands[0], bands[1] = 0.08, 0.3 * np.exp(1j * sweep)
    fiber = FiberLink(spans=2, noise_figure=20, solver="focused", near=0, steps=40)
    field = probe_and_pump(1, 400e9)
    field = field.replace(plan=field.plan.amplified([6.4e6, 45]))
    probe = run_block(fiber, bands, field)[1, 0, 20_000:-20_000]
    spectrum = abs(np.fft.fft(np.unwrap(np.angle(probe / probe.mean())), norm="ortho")) ** 2 / 64e9
    frequencies = abs(np.fft.fftfreq(len(probe), 1 / 64e9))
    span, density = fiber.span_of(80), Amplifier(gain=16, noise_figure=20).noise_density(1550e-9)
    mismatch = 4 * np.pi**2 * 400e9 * frequencies * span.beta2(1550e-9)
    length = -np.expm1((1j * mismatch - span.alpha) * 80) / (span.alpha - 1j * mismatch)
    beat = 2 * 0.3**2 * density * abs(2 * span.kerr_coefficient * length) ** 2
    own = 2 * density / (2 * 0.08**2)
    slow = (frequencies > 0) & (frequencies < 0.3e9)
    assert spectrum[slow].mean() == pytest.approx(beat[slow].mean() + own, rel=0.06, abs=0)
    assert beat[slow].mean() > own / 3


@pytest.mark.wide
@pytest.mark.parametrize("changes", [{}, {"rx.channel": "all", "mapper.polarizations": 2}])
def test_it_streams(changes):
    graph = flowpas.load("setup1", set=SMALL | {"fiber.solver": "focused"} | changes)
    assert check_block("fiber", within=graph).size


@pytest.mark.parametrize(
    ("graph", "changes", "near"),
    [("setup1", {}, 0), ("setup1", {"fiber.spans": 5}, 0), ("setup2", {"channels": 11}, 1)],
)
def test_auto_takes_it_for_one_channel_of_a_comb(graph, changes, near):
    report = flowpas.load(graph, set=changes).check().nodes["fiber"]["report"]
    assert (report["solver"], report["near"]) == ("focused", near)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"launch.spacing": 35.2}, "touch"),
        ({"fiber.dispersion": 1, "fiber.near": 1, "fiber.ase": False}, "four-wave mixing"),
        ({"cd": {"type": "dispersion_compensator"}, "connect": "fiber -> cd -> rx"}, "lets in"),
    ],
)
def test_too_few_neighbours_by_hand_draw_a_warning(changes, cause):
    with pytest.warns(flowpas.FlowpasWarning, match=cause):
        flowpas.load("setup1", set={"fiber": {"solver": "focused", "near": 0}} | changes).check()


@given(shift=st.integers(-40, 40), cuts=st.lists(st.integers(0, 30), max_size=4))
def test_a_stream_advances_by_whole_samples_in_any_chunks(shift, cuts):
    samples = np.arange(1, 31).astype(np.complex64)[None]
    stage = Advance(shift)
    chunks = [stage.push(chunk) for chunk in np.split(samples, sorted(cuts), axis=-1)]
    expected = np.pad(samples[0], 40)[40 + shift : 70 + shift]
    assert np.array_equal(joined(*chunks, stage.flush())[0], expected)


@pytest.mark.wide
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_dark_neighbour_acts_as_a_faint_one(solver):
    link = QUIET | {"channels": 3, "fiber.spans": 1, "fiber.solver": solver}
    dark = snr(link | {"launch.power": [-900, 0, 0]})
    faint = snr(link | {"launch.power": [-30, 0, 0]})
    assert dark == pytest.approx(faint, abs=0.02)
