"""Raman scattering between channels and tables of losses, from the launch to the receiver."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import flowpas
from flowpas import FlowpasWarning, GraphError

from .combs import comb, like, sender, snrs

SOLVERS = ["full_field", "coupled_bands", "focused"]
C, H = 299_792_458.0, 6.626_070_15e-34
# An exaggerated slope and table give a narrow comb the tilt of a wide one.
OFFSETS, DBM = np.array([-150.0, -50, 0, 100]), np.array([3.0, 0, 5, 2])
TABLE = {"loss": [0.23, 0.2, 0.19], "loss_wavelengths": [1548, 1550.2, 1552]}
UNEVEN = sender(list(OFFSETS), power=list(DBM))
FIVE = like(5, 50, 32, power=3)


def gains_of_power_equations(watts, length=80, raman=20, table=TABLE):
    thz = C / 1550e3 + OFFSETS / 1e3
    alphas = np.interp(C / thz / 1e3, table["loss_wavelengths"], table["loss"]) * np.log(10) / 10
    coupling = raman * (thz[None, :] - thz[:, None])
    solved = solve_ivp(
        lambda z, p: p * (coupling @ p - alphas), (0, length), watts, rtol=1e-10, atol=0
    )
    return solved.y[:, -1] / watts


def chain(*blocks, launched=UNEVEN, symbols=8000):
    """A comb through these blocks. The last is `fiber`, and the others are b0, b1, ..."""
    names = [*(f"b{n}" for n in range(len(blocks) - 1)), "fiber"]
    source, pulse, launch = launched
    every = {
        "source": {"type": "symbol_source", "polarizations": 2, **source},
        "pulse": {"type": "pulse_shaper", **pulse},
        "launch": {"type": "wdm_launch", **launch},
        **dict(zip(names, blocks, strict=True)),
        "rx": {"type": "dsp_receiver", "channel": "all"},
        "snr": "snr",
    }
    path = " -> ".join(["source", "pulse", "launch", *names, "rx", "snr"])
    connect = [path, "source -> rx.sent, snr.sent"]
    return flowpas.load({"symbols": symbols, "blocks": every, "connect": connect})


def span(**params):
    return {"type": "fiber_span", "raman": 20, **TABLE, **params}


def edfa(**params):
    return {"type": "edfa", **params}


def powers_behind(graph):
    field = graph.check().nodes["fiber"]["block"].context.outputs["out"]
    return np.array([channel.power for channel in field.plan])


WATTS = 10 ** (DBM / 10) / 1e3


def test_the_plan_follows_the_power_equations_from_span_to_span():
    first = gains_of_power_equations(WATTS)
    assert powers_behind(chain(span())) == pytest.approx(WATTS * first, rel=1e-4)
    entering = WATTS * first * 10**1.7
    second = entering * gains_of_power_equations(entering, 50)
    graph = chain(span(), edfa(gain=17), span(length=50))
    assert powers_behind(graph) == pytest.approx(second, rel=2e-4)


@pytest.mark.parametrize(
    "blocks",
    [
        [span(), edfa(flatten=True)],
        [span(), edfa(), span(length=30), span(raman=0, loss=0.3), edfa(flatten=True)],
        [{"type": "fiber_link", "spans": 3, "raman": 20, **TABLE}],
    ],
)
def test_amplifiers_that_flatten_restore_the_launch(blocks):
    assert powers_behind(chain(*blocks)) == pytest.approx(WATTS, rel=1e-8)


@pytest.mark.wide
@pytest.mark.parametrize("gamma", [0, 1e-6])
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_field_has_the_powers_of_its_plan(solver, gamma):
    fiber = span(gamma=gamma, solver=solver, raman=1)
    graph = chain(fiber, edfa(ase=False), fiber).set({"rx.gain": "known"})
    # What is left is the tilt within a channel. A gain that was 0.3 dB off would give 29 dB.
    assert snrs(graph).min() > 30
    graph = chain(fiber | {"raman": 20}, edfa(ase=False, flatten=True))
    assert snrs(graph.set({"rx.gain": "known"})).min() > 55


@pytest.mark.wide
@pytest.mark.parametrize("gamma", [0, 1e-6])
@pytest.mark.parametrize("solver", [*SOLVERS, "edfa"])
def test_each_channel_has_the_ase_of_its_own_gain(solver, gamma):
    blocks = [{"type": "fiber_link", "spans": 2, "raman": 20, **TABLE, "solver": solver}]
    if solver == "edfa":
        blocks = [span(), edfa(flatten=True)] * 2
    blocks = [one if one["type"] == "edfa" else one | {"gamma": gamma} for one in blocks]
    excess = 10**0.5 / gains_of_power_equations(WATTS) - 1
    expected = 10 * np.log10(WATTS / (2 * excess * H * (C / 1550e-9 + OFFSETS * 1e9) * 32e9))
    assert snrs(chain(*blocks, symbols=40_000)) == pytest.approx(expected, abs=0.07)


@pytest.mark.parametrize("solver", ["coupled_bands", "focused"])
def test_each_channel_has_the_ase_of_its_own_frequency(solver):
    graph = comb(sender([-8000, 8000], power=-20), symbols=60_000, dispersion=2, solver=solver)
    low, high = snrs(graph)
    assert low - high == pytest.approx(10 * np.log10(201.4 / 185.4), abs=0.06)


@pytest.mark.wide
@pytest.mark.parametrize("solver", ["coupled_bands", "focused"])
def test_the_solvers_agree_on_a_tilt_that_builds_up(solver):
    def through(solver):
        fiber = span(solver=solver, raman=10)
        launched = sender([-225, -75, 0, 150], power=[3, 0, 4, 2])
        table = {"loss_wavelengths": [1548, 1550.2, 1553]}
        blocks = fiber | table, edfa(ase=False), fiber | table, edfa(ase=False, flatten=True)
        return snrs(chain(*blocks, launched=launched))

    assert through(solver) == pytest.approx(through("full_field"), abs=0.05)


def test_the_tilt_of_the_c_and_l_bands_is_that_of_the_closed_form():
    graph = chain(WIDEBAND | {"type": "fiber_span"}, launched=C_PLUS_L).set({"rx.channel": 0})
    gains = 10 * np.log10(powers_behind(graph)[::50] / 1e-3) + 16
    assert gains == pytest.approx([2.331, 1.037, -0.256, -1.55, -2.844], abs=0.002)
    report = graph.check().nodes["fiber"]["block"].report()
    assert report["tilt_db"] == pytest.approx(2.331 + 2.844, abs=0.002)


@pytest.mark.wide
def test_backpropagation_follows_its_channels_profile():
    # The channel lies where the loss is far above the carrier's.
    table = {"loss": [0.3, 0.3, 0.2, 0.2], "loss_wavelengths": [1549, 1549.75, 1549.9, 1551]}
    blocks = span(raman=0, **table), edfa(ase=False), span(raman=0, **table, length=50)
    graph = chain(*blocks, {"type": "backpropagation"}, launched=sender([100], power=8))
    assert snrs(graph.set({"rx.channel": 0}))[0] > 45


def test_a_comb_that_would_tilt_draws_a_warning_unless_raman_is_given():
    graph = comb(like(9, 500, 32, power=8))
    with pytest.warns(FlowpasWarning, match=r"would tilt this comb by 0\.58 dB.*`raman: 0`"):
        graph.check()
    for quiet in ({"fiber.raman": 0}, {"fiber.raman": "0.028 /W/km/THz"}, {"launch0.power": 7}):
        graph.copy().set(quiet).check()


def test_the_warning_counts_a_tilt_that_builds_up():
    fiber, launched = {"type": "fiber_span"}, like(9, 500, 32, power=6)
    chain(fiber, edfa(flatten=True), fiber, launched=launched).check()
    with pytest.warns(FlowpasWarning, match=r"fiber.*by 0\.74 dB"):
        chain(fiber, edfa(), fiber, launched=launched).check()


@pytest.mark.parametrize(
    ("raman", "message"), [(0.028, "comb of 16 THz.*up to 15 THz"), (2.8e-17, "SI units")]
)
def test_a_doubtful_slope_draws_a_warning(raman, message):
    with pytest.warns(FlowpasWarning, match=message):
        comb(sender([-8000, 8000]), raman=raman).check()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"loss": [0.2, 0.3]}, "2 values in `loss` for 0"),
        ({"loss": [], "loss_wavelengths": []}, "0 values in `loss`"),
        ({"loss": [0.2, 0.3], "loss_wavelengths": [1550, 1550]}, "for 1 different"),
        ({"loss": [0.2, 0.3], "loss_wavelengths": [1560, 1600]}, "1549.2 to 1551.2 nm"),
        ({"raman": -1}, "at least 0"),
        ({"raman": 1e4}, "tilts the comb by .* limit is 40 dB"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(params, message):
    with pytest.raises(GraphError, match=message):
        comb(UNEVEN, **params).check()


def test_a_table_may_have_any_order_and_units():
    typed = {
        "loss": ["0.00019 dB/m", 0.23, 0.2],
        "loss_wavelengths": ["1.552 um", "1548 nm", 1550.2],
        "raman": "2e-14 /W/m/Hz",
    }
    assert powers_behind(chain(span(**typed))) == pytest.approx(powers_behind(chain(span())))


@pytest.mark.wide
@pytest.mark.parametrize("solver", SOLVERS)
def test_chunks_and_threads_change_no_bit(solver):
    link = {"type": "fiber_link", "raman": 5, "solver": solver}
    graph = chain(span(solver=solver), edfa(flatten=True), link, launched=like(3, 100, 32))
    assert graph.run(threads=1, chunk=777).metrics == graph.run(threads=2).metrics


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
def test_five_channels_agree_with_an_independent_model(trial, solver):
    graph = comb(FIVE, symbols=131_072, spans=2, ase=False, raman=30, solver=solver)
    errors = snrs(graph) - [25.59, 25.8, 26.58, 27.42, 28.76]
    print(solver, errors.round(3))
    assert trial("Raman, against an independent model", abs(errors).max()) < 0.15


WIDEBAND = {"dispersion": 18, "dispersion_slope": 0.067, "gamma": 1.2, "raman": 0.028}
C_PLUS_L = like(201, 50, 32, rolloff=0.01, launch={"wavelength": 1570})
# The closed form of Semrau, Killey and Bayvel (2019), and GNPy 3.0.1, for Gaussian symbols.
WIDEBAND_SNRS = {
    0: (29.606, 29.562),
    50: (28.287, 28.341),
    100: (28.121, 28.209),
    150: (27.914, 27.928),
    200: (28.144, 28.084),
}


@pytest.mark.slow
@pytest.mark.parametrize("channel", WIDEBAND_SNRS)
def test_the_c_and_l_bands_agree_with_gaussian_noise_models(trial, channel):
    graph = chain(WIDEBAND | {"type": "fiber_link"}, launched=C_PLUS_L, symbols=131_072)
    graph.set({"source": {"constellation": "1024qam", "entropy": 7}, "rx.channel": channel})
    errors = snrs(graph)[0] - np.array(WIDEBAND_SNRS[channel])
    print(channel, errors.round(3))
    assert trial("C+L, against Gaussian-noise models", abs(errors).max()) < 0.3
