import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import flowpas
from flowpas import FieldType, GraphError
from flowpas.blocks.common.link_blocks import link_upstream
from flowpas.blocks.fiber import Amplifier, Edfa, FiberLink, FiberSpan, Span, propagate
from flowpas.testing import check_block, run_block

PHOTON = 6.62607e-34 * 193.414e12
SMALL = {"channels": 1, "flip.bits": 0, "shaper.length": 108, "symbols": 20_000}


def field_type(channels=1, polarizations=1, samples_per_symbol=2):
    centres = tuple((np.arange(channels) - (channels - 1) / 2) * 50e9)
    return FieldType(
        channels=channels,
        polarizations=polarizations,
        baud=32e9,
        samples_per_symbol=Fraction(samples_per_symbol),
        bands=centres,
        centres=centres,
        spacing=50e9,
        power=1e-3,
        launch_power=1e-3,
    )


def burst(source):
    """A field that starts and ends in silence, so that a stream and a period are the same."""
    count = source.field.shape[1]
    return source.field * np.exp(-((np.linspace(-2, 2, count)) ** 4))


def error_db(field, reference):
    return 10 * np.log10(np.sum(abs(field - reference) ** 2) / np.sum(abs(reference) ** 2))


def summed_density(bands, launched, samples):
    """The spectrum of the sum of the bands, which are those launched or else one."""
    centres = launched.bands if len(bands) > 1 else [0]
    width = launched.sample_rate / samples
    spectrum = np.zeros((bands.shape[1], 32 * samples), complex)
    for band, centre in zip(np.fft.fft(bands, norm="forward"), centres, strict=True):
        bins = np.round(np.fft.fftfreq(band.shape[1]) * band.shape[1] + centre / width)
        spectrum[:, bins.astype(int) + 16 * samples] += band
    return (np.arange(32 * samples) - 16 * samples) * width, np.mean(abs(spectrum) ** 2, 0) / width


def with_chain(*blocks, **changes):
    """The small link, with these blocks in place of its fiber."""
    graph = flowpas.load("setup1", set=SMALL | changes).remove("fiber")
    names = [f"part{number}" for number in range(len(blocks))]
    for name, block in zip(names, blocks, strict=True):
        graph.add(name, block)
    return graph.connect(" -> ".join(["launch", *names, "rx"]))


@pytest.mark.parametrize(
    "block",
    [FiberLink(spans=2), FiberLink(spans=2, gamma=0), FiberSpan(length=20), Edfa(gain=10)],
    ids=["link", "linear link", "span", "amplifier"],
)
@pytest.mark.parametrize(("channels", "polarizations", "count"), [(1, 1, 200), (3, 2, 5000)])
def test_block_streams(comb, block, channels, polarizations, count):
    source = comb(spacing=32e9, polarizations=polarizations)
    bands = np.stack([source.field[:, :count]] * channels)
    check_block(block, bands, field_type(channels, polarizations))


def test_link_equals_the_plain_solver(comb):
    source = comb(spacing=128e9, dbm=8, polarizations=2, symbols=1024)
    fiber = {"loss": 0.25, "dispersion": -5, "dispersion_slope": 0.1, "gamma": 2, "kerr": "scalar"}
    block = FiberLink(spans=3, span_length="50 km", steps=12, ase=False, **fiber)
    output = run_block(block, burst(source), field_type(1, 2, 8))[0]
    link = [Span(length=50, **fiber), Amplifier(gain=12.5)] * 3
    plain = propagate(burst(source), 256e9, link, steps=12, method="plain")
    assert error_db(output, plain) < -70


def test_compensating_200_km_of_linear_fiber_gives_the_input_back(comb):
    field, stream = burst(comb(spacing=64e9)), field_type(samples_per_symbol=4)
    there = run_block(FiberLink(span_length=200, gamma=0, ase=False), field, stream)
    back = run_block(FiberSpan(length=200, gamma=0, loss=0, dispersion=-17), there, stream)
    assert error_db(there[0], field) > -3
    assert error_db(back[0], field) < -100


@pytest.mark.parametrize(
    ("block", "amplifiers"),
    [(FiberLink(spans=2), 2), (FiberLink(spans=2, gamma=0), 2), (Edfa(gain=16), 1)],
)
def test_noise_has_the_stated_density_across_the_channels(block, amplifiers):
    bands = run_block(block, np.zeros((3, 2, 32768)), field_type(3, 2))
    frequencies, density = summed_density(bands, field_type(3, 2), 32768)
    shares = [part.mean() for part in np.array_split(density[abs(frequencies) < 70e9], 16)]
    assert shares == pytest.approx([amplifiers * (10**2.1 - 1) * PHOTON / 2] * 16, rel=0.04, abs=0)


@pytest.mark.parametrize("gamma", [0, 1e-6])
def test_snr_without_kerr_effect_is_that_of_the_ase(gamma):
    graph = flowpas.load("setup1", set=SMALL | {"symbols": 200_000, "fiber.gamma": gamma})
    ase = 20 * (10**2.2 - 1) * PHOTON / 2 * 32e9
    expected = -3.5 - 10 * np.log10(ase * 1e3)
    assert graph.run().metrics["snr"]["snr_db"] == pytest.approx(expected, abs=0.05)


@pytest.mark.wide
def test_chain_of_spans_and_amplifiers_equals_the_link():
    noiseless = {"channels": 3, "launch.power": 3}
    link = with_chain(FiberLink(spans=2, ase=False), **noiseless).run()
    parts = [FiberSpan(length=30), FiberSpan(length=50), Edfa(ase=False), FiberSpan()]
    chain = with_chain(*parts, Edfa(ase=False), **noiseless).run()
    assert chain.metrics["snr"]["snr_db"] == pytest.approx(link.metrics["snr"]["snr_db"], abs=0.04)
    assert chain.blocks["part2"]["gain_db"] == pytest.approx(16)


def test_unlike_spans_update_the_stream_and_the_link():
    parts = FiberSpan(length=100), FiberSpan(length=10, dispersion=-85, loss=0.5), Edfa(gain=20)
    dag = with_chain(*parts, channels=3).check()
    receiver = dag.nodes["rx"]["block"].context
    field = next(iter(receiver.inputs.values()))
    assert field.beta2_length == pytest.approx(-50 * 21.6826e-24, rel=1e-5, abs=0)
    assert field.power == pytest.approx(1e-3 * 10**-0.85)
    assert field.transient / field.sample_rate > 2 * np.pi * 50e9 * 100 * 21.68e-24
    assert [type(part) for part in link_upstream(receiver).elements] == [Span, Span, Amplifier]


def test_report_names_the_solver_its_steps_and_its_rate():
    changes = {"fiber.solver": "full_field", "fiber.steps": 700}
    report = flowpas.load("setup1", set=changes).check().nodes["fiber"]["report"]
    assert report["solver"] == "full_field"
    assert report["steps"] == 700
    assert 1.1e12 <= report["sample_rate"] < 1.13e12


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channels": 5, "fiber.sample_rate": "128 GS/s"}, "at least 250 GS/s"),
        ({"launch.power": 60}, "power"),
        ({"launch.power": 30}, "Lower the launch power"),
        ({"fiber.span_length": 8000}, "limits are -200"),
        ({"fiber.sample_rate": "900 THz"}, "samples a symbol"),
        ({"fiber.steps": 0}, "at least 1"),
    ],
)
def test_impossible_fiber_is_refused_before_it_runs(changes, message):
    with pytest.raises(GraphError, match=message):
        flowpas.load("setup1", set=changes).check()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fiber.steps": 2}, "far too few"),
        ({"fiber": {"solver": "full_field", "oversampling": 1}}, "aliases"),
        ({"fiber": {"solver": "full_field", "oversampling": 1.4}, "rx.channel": 0}, "aliases"),
    ],
)
def test_coarse_settings_draw_a_warning(changes, message):
    with pytest.warns(flowpas.FlowpasWarning, match=message):
        flowpas.load("setup1", set=SMALL | {"channels": 3, "fiber.spans": 2} | changes).run()


@pytest.mark.wide
def test_planning_a_link_loads_no_compiled_code():
    script = (
        "import sys; from flowpas.blocks.fiber import Span;"
        "from flowpas.blocks.fiber.full_field import solver;"
        "signal = solver.Signal(power=5e-3, bandwidth=5e11, sample_rate=1e12);"
        "solver.FullField([Span(length=80)], signal, 'auto').seconds(1);"
        "sys.exit('numba' in sys.modules or 'scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
