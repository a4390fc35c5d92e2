"""Unlike channels, subcarriers, and all channels from one propagation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowpas
from flowpas import FlowpasWarning, GraphError, SymbolsType
from flowpas.blocks.common.subcarriers import Dealing
from flowpas.blocks.transmitter import PulseShaper
from flowpas.testing import check_block, run_block

from .combs import comb, like, sender, snrs

LINEAR = {"gamma": 0, "ase": False}
SOLVERS = ["full_field", "coupled_bands", "focused"]


MIXED = (
    sender([0], 32, power=-2),
    sender([62.5, -70], 47.3, power=[1, 3], qam=4, rolloff=0.2, subcarriers=3),
    sender([0], 20, power=-6, launch={"wavelength": 1551}, samples_per_symbol="5/2"),
)


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_of_unlike_channels_has_the_snr_of_its_power_and_baud(solver):
    graph = comb(*MIXED, symbols=40_000, gamma=0, spans=3, dispersion_slope=0.06, solver=solver)
    ase_dbm = 10 * np.log10(3 * (10**2.1 - 1) * 6.62607e-34 * 193.414e12 * 1e12)
    expected = np.array([-2, 1, 3, -6]) - 10 * np.log10([32, 47.3, 47.3, 20]) - ase_dbm
    assert snrs(graph) == pytest.approx(expected, abs=0.06)


def test_without_noise_every_channel_comes_back_at_its_known_gain():
    graph = comb(*MIXED, **LINEAR).set({f"rx{n}.gain": "known" for n in range(3)})
    assert snrs(graph).min() > 60


def test_a_positive_offset_is_a_shorter_wavelength_and_arrives_first():
    graph = comb(sender([200, 0]), **LINEAR)
    fed = graph.check().nodes["fiber"]["block"].context.inputs["field"]
    assert fed.centres == (-200e9, 0)
    assert graph.run().arrays["snr0"]["frequency_thz"] == pytest.approx([193.6145, 193.4145])
    pulses = np.zeros((2, 1, 4096), complex)
    pulses[..., 1900:2100] = np.hanning(200)
    span = flowpas.blocks.fiber.FiberSpan(length=80, gamma=0, solver="coupled_bands")
    output = run_block(span, pulses, fed.replace(polarizations=1))[:, 0]
    early, late = np.average([np.arange(4096)] * 2, weights=abs(output) ** 2, axis=1) / 64e9
    assert late - early == pytest.approx(17e-12 * 80 * 200 / 124.78, rel=0.01)


def test_offsets_and_power_offsets_say_the_same_as_spacing_and_powers():
    listed = comb(sender([50, 0, -50], power=[3, 1, 2]), spans=2)
    spaced = listed.copy().set({"launch0": {"offsets": None, "spacing": 50, "power": 1}})
    assert snrs(spaced.set({"launch0.power_offsets": [2, 0, 1]})) == pytest.approx(snrs(listed))


@pytest.mark.wide
def test_all_channels_are_each_as_if_received_alone():
    graph = comb(sender([-60, 0, 75], power=[3, 0, 2]), spans=2, solver="full_field")
    alone = [snrs(graph.copy().set({"rx0.channel": channel}))[0] for channel in range(3)]
    assert snrs(graph) == pytest.approx(alone, abs=0.01)


@pytest.mark.wide
def test_the_solvers_agree_on_a_mixed_comb():
    senders = sender([0], 32, -3), sender([75, -75], 48, [0, 2], qam=64, subcarriers=2)
    graph = comb(*senders, spans=5, ase=False)
    full = snrs(graph.copy().set({"fiber.solver": "full_field"}))
    assert snrs(graph) == pytest.approx(full, abs=0.05)


def test_without_sent_a_receiver_takes_the_first_transmitter():
    graph = comb(*MIXED[:2], **LINEAR).add("blind", "dsp_receiver", gain="known")
    graph.add("score", "snr").connect("fiber -> blind -> score", "source0 -> score.sent")
    assert graph.run().metrics["score"]["snr_db"] > 60


@pytest.mark.wide
def test_backpropagation_undoes_the_channel_of_its_receiver():
    senders = sender([0], 32, -30), sender([100], 48, 6, subcarriers=4)
    plain = snrs(comb(*senders, spans=2, ase=False))
    undone = snrs(comb(*senders, spans=2, ase=False, behind={"type": "backpropagation"}))
    assert undone[1] > plain[1] + 15
    assert undone[0] == pytest.approx(plain[0], abs=0.1)


@pytest.mark.wide
def test_a_sweep_of_the_neighbours_equals_its_single_runs(tmp_path):
    graph = comb(*MIXED[:2], symbols=3000)
    grid = {"launch1.power": [0, 6], "pulse1.subcarriers": [1, 4]}
    for row in graph.sweep(tmp_path, over=grid, jobs=1).rows:
        single = graph.copy().set(row.coordinates).run().metrics["snr0"]["snr_db"]
        assert row.estimates["snr0.snr_db"].value == single


@pytest.mark.parametrize("senders", [[sender([0, 30])], [sender([0]), sender([40], 64)]])
def test_channels_that_overlap_draw_a_warning(senders):
    with pytest.warns(FlowpasWarning, match="so they overlap"):
        assert snrs(comb(*senders, **LINEAR)).min() < 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"launch1.power": [1, 2, 3]}, "3 values in `power` for 2"),
        ({"launch0.offsets": []}, "0 values in `offsets` for 1"),
        ({"source1.polarizations": 1}, "cannot join 2 polarization"),
        ({"pulse1.baud": 47.123457}, "Round the bauds"),
        ({"connect": "launch0 -> mux1.other"}, "one launch's channels on both"),
        ({"x": {"type": "fiber_span"}, "connect": "launch0 -> x -> mux1"}, "different fiber"),
        ({"x": {"type": "backpropagation"}, "connect": "fiber -> x -> rx1"}, "x takes one channel"),
        ({"rx1.channel": 2}, "Choose from 0 to 1"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(changes, message):
    with pytest.raises(GraphError, match=message):
        comb(*MIXED[:2]).set(changes).check()


@given(count=st.integers(1, 5), length=st.integers(1, 7), rounds=st.integers(1, 4))
def test_dealing_is_undone_and_each_symbol_goes_to_its_owner(count, length, rounds):
    dealing = Dealing(count, length)
    numbers = np.arange(rounds * dealing.frame) + np.zeros((2, 2, 1), int)
    dealt = dealing.dealt(numbers)
    assert np.array_equal(dealing.gathered(dealt), numbers)
    for row in range(2 * count):
        assert set(dealing.owners(0, numbers.shape[-1])[dealt[row, 0]]) == {row % count}


@pytest.mark.parametrize(("deal", "run"), [("symbols", 1), ("blocks", 5)])
def test_subcarriers_are_their_defining_sum(deal, run):
    count, rolloff, total = 3, 0.5, 600
    symbols = np.random.default_rng(1).normal(size=(total, 2)) @ [1, 1j]
    block = PulseShaper(baud=30, rolloff=rolloff, subcarriers=count, deal=deal)
    waveform = check_block(block, symbols, SymbolsType(length=5))[0, 0]
    owner, turn = np.arange(total) // run % count, np.arange(total) // (run * count)
    times = np.arange(500, 700)[:, None] / 2 / count
    t = times - (turn * run + np.arange(total) % run) + 1e-7
    pulse = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    pulse /= np.pi * t * (1 - (4 * rolloff * t) ** 2)
    carriers = np.exp(2j * np.pi * (owner - 1) * (1 + rolloff) * times)
    assert waveform[500:700] == pytest.approx((pulse * carriers) @ symbols / count**0.5, abs=2e-3)


@pytest.mark.wide
@pytest.mark.parametrize("deal", ["symbols", "blocks"])
def test_each_subcarrier_gets_its_own_gain(link, deal):
    # A delay of a hundredth of a sample hardly disturbs a subcarrier, but it turns each one.
    def snr(gain):
        changes = {"pulse": {"subcarriers": 16, "deal": deal}, "rx.gain": gain, "channels": 1}
        graph = link([{"type": "delay"}], [], **changes)
        assert check_block("rx", within=graph).size
        return graph.run().metrics["snr"]["snr_db"]

    assert snr("least_squares") > snr("known") + 20


def dscm(count):
    return [sender([0], 96, 5, qam=4, rolloff=0.05, subcarriers=count)]


# From an independent full-field model, on spans of 80 km. Its standard error is under 0.02 dB.
REFERENCES = {
    "1 subcarrier": (dscm(1), 15, [17.82]),
    "8 subcarriers": (dscm(8), 15, [18.97]),
    "32 subcarriers": (dscm(32), 15, [19.2]),
    "wide neighbours": ([sender([0]), sender([-62.5, 62.5], 64, 6, 4)], 10, [18.21, 16.87, 16.86]),
    "dense": ([like(5, 37.5, 35, power=2, rolloff=0.05)], 8, [19.58, 19, 18.89, 18.99, 19.58]),
}


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "full_field"])
@pytest.mark.parametrize("name", REFERENCES)
def test_combs_agree_with_an_independent_model(trial, name, solver):
    senders, spans, expected = REFERENCES[name]
    errors = snrs(comb(*senders, symbols=131_072, spans=spans, solver=solver)) - expected
    print(name, solver, errors.round(3))
    assert trial("combs, against an independent model", abs(errors).max()) < 0.1
