"""parts/lab_receiver.yaml neither flatters nor loses, reports what it found, or says why not."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import max_len_seq

from flowpas import FlowpasWarning, GraphError, RunError, WaveformType
from flowpas.blocks.receiver import CarrierSearch, ClockRecovery, TrainedEqualizer
from flowpas.blocks.receiver.lab.stage import period_of
from flowpas.blocks.receiver.lab.taps import Equations, Folds
from flowpas.testing import run_block

from ..signals import wide
from .laboratory import BAUD, EVERYTHING, IMPAIRMENTS, Laboratory, decibels, points_of, scoring


def assert_fair(lab):
    """At most 0.03 dB above the noise that was drawn, and 0.3 dB below a receiver that is told."""
    reading = lab.graph().run().metrics["snr"]["snr_db"]
    assert lab.told_snr() - 0.3 <= reading <= lab.true_snr() + 0.03


@pytest.mark.parametrize(("name", "snr"), [("one mirrored", 15), *wide(("nothing", 5))])
def test_it_reads_the_known_snr(name, snr):
    assert_fair(Laboratory(snr=snr, symbols=6000, period=2500, **IMPAIRMENTS[name]))


@pytest.mark.slow
@pytest.mark.parametrize("snr", [5, 15, 25])
@pytest.mark.parametrize("name", IMPAIRMENTS)
def test_it_reads_the_known_snr_with_each_impairment(name, snr):
    assert_fair(Laboratory(snr=snr, **{"linewidth": 100e3} | IMPAIRMENTS[name]))


@pytest.mark.slow
@pytest.mark.parametrize("symbols", [3000, 150_000])
def test_it_reads_a_short_capture_and_a_long_one(symbols):
    assert_fair(Laboratory(snr=20, symbols=symbols, **EVERYTHING))


@pytest.mark.slow
def test_it_draws_what_it_found(tmp_path):
    found = Laboratory(symbols=2000).graph().run(out=tmp_path).metrics["rx/found"]
    assert Path(found["file"]).read_bytes().startswith(b"\x89PNG")


def test_it_reports_what_it_found():
    lab = Laboratory(snr=22, symbols=8000, period=5000, header=300, **EVERYTHING | {"start": 1300})
    found = lab.graph().run().metrics["rx/found"]
    picoseconds = 1e12 / BAUD
    assert found["mirrored"] is True
    assert found["offset_ghz"] == pytest.approx(4.8, abs=0.002)
    assert found["dispersion_ps_nm"] == pytest.approx(1700, abs=15)
    assert found["clock_ppm"] == pytest.approx(100, abs=5)
    assert (found["period_symbols"], found["header_symbols"]) == (5300, 300)
    # The signal's centre lies midway between I and Q, at either end of the link.
    assert found["delay_symbols"] == pytest.approx(4000 + 0.3 + (0.5 + 0.2) / 2, abs=0.1)
    assert found["skew_ps"] == pytest.approx([0.5 * picoseconds] * 2, abs=0.7)
    assert found["transmitter_skew_ps"] == pytest.approx([0.2 * picoseconds] * 2, abs=0.7)


@pytest.mark.parametrize("sign", [-1, *wide(1)])
def test_a_given_dispersion_is_used_in_the_sign_that_fits(sign):
    lab = Laboratory(symbols=4000, period=3000, ps_per_nm=20_000, mirrored=(True, True))
    metrics = lab.graph(**{"rx.dispersion": f"{sign * 20_000} ps/nm"}).run().metrics
    assert metrics["rx/found"]["dispersion_ps_nm"] == pytest.approx(20_000, abs=1e-6)
    assert metrics["snr"]["snr_db"] == pytest.approx(lab.true_snr(), abs=0.15)


def arrays(samples, pattern, **changes):
    scope = {"type": "load_waveform", "data": samples, "baud": 32, "sample_rate": 64}
    return scoring({"scope": scope, "sent": {"type": "load_symbols", "data": pattern}}, **changes)


def kept(samples, pattern):
    changes = {"y": {"type": "capture"}, "s": {"type": "capture"}}
    changes |= {"connect": ["rx -> y", "rx.reference -> s"]}
    result = arrays(samples, pattern, **changes).run()
    return result.arrays["y"]["data"][0], result.arrays["s"]["data"][0]


def test_a_sent_symbol_does_not_draw_its_own_estimate_even_where_the_pattern_loops():
    lab = Laboratory(snr=15, symbols=4000, period=1000, linewidth=1e6, mixing=0.5, skew=0.3)
    samples, lies = lab.capture(), np.zeros_like(lab.pattern)
    # A small lie, so that no choice among rings or memories changes.
    lies[0, 310] = 0.03j * lab.pattern[0, 310]
    (received, sent), (misled, told) = kept(samples, lab.pattern), kept(samples, lab.pattern + lies)
    pull = np.vdot(told - sent, misled - received).real / np.sum(abs(told - sent) ** 2)
    # Taps that had seen the symbol's repeats would follow it by their count over the period: 4%.
    assert abs(pull) < 0.005


@pytest.mark.wide
def test_a_distortion_that_repeats_with_the_pattern_is_not_fitted_away():
    rng = np.random.default_rng(3)
    pattern = points_of(16, 2, 511, rng)
    distortion = 0.1 * points_of("shaped", 2, 511, rng)
    lab = Laboratory(snr=40, symbols=8176, pattern=pattern + distortion)
    reading = arrays(lab.capture(), pattern).run().metrics["snr"]["snr_db"]
    assert 19.7 < reading <= decibels(pattern, distortion) + 0.03


@pytest.mark.wide
def test_noise_that_neighbours_share_does_not_flatter_the_phase():
    lab = Laboratory(snr=10, symbols=6000, period=6000, polarizations=1, linewidth=1e6)
    lab.noise = np.fft.ifft(np.fft.fft(lab.noise) * (1 + 2 * (abs(lab.frequencies) < 0.1)))
    # The best linear equalizer: the mean over the band of 1 / (1 + SNR), without its bias.
    error = 0.2 / (1 + 10 / 9) + 0.8 / (1 + 10)
    best = 10 * np.log10(1 / error - 1)
    assert best - 0.5 < lab.graph().run().metrics["snr"]["snr_db"] < best + 0.1


@pytest.mark.wide
@pytest.mark.parametrize("copies", [1, 2])
def test_one_prbs_may_serve_every_rail(copies):
    bits = 2.0 * max_len_seq(12)[0] - 1
    rails = [2 * np.roll(bits, lag) + np.roll(bits, lag + 700) for lag in (0, 1500)]
    pattern = np.tile((rails[0] + 1j * rails[1]) / np.sqrt(10), (copies, 1))
    changes = {"sent_delay": 200, "mixing": 0.7, "start": 3000, "offset": 0.03}
    assert_fair(Laboratory(symbols=6000, pattern=pattern, polarizations=copies, **changes))


@pytest.mark.wide
def test_two_close_copies_of_a_symbol_are_not_added_up():
    pattern = points_of(4, 1, 3000, np.random.default_rng(1))
    lab = Laboratory(symbols=3000, pattern=np.vstack([pattern, np.roll(pattern, 12)]))
    with pytest.warns(FlowpasWarning, match="resembles itself 12 symbols on"):
        assert_fair(lab)


@pytest.mark.wide
def test_one_sent_polarization_is_gathered_from_both_received_ones():
    pattern = points_of(16, 2, 3000, np.random.default_rng(1)) * [[1], [0]]
    lab = Laboratory(symbols=3000, pattern=pattern, mixing=0.8)
    reading = arrays(lab.capture(), pattern[:1]).run().metrics["snr"]["snr_db"]
    assert reading == pytest.approx(15, abs=0.3)


@pytest.mark.parametrize("fault", ["noise", *wide("pattern", "baud")])
def test_without_a_signal_it_names_the_carrier_search(fault):
    lab = Laboratory(symbols=1500, period=1000, snr=-60 if fault == "noise" else 15)
    pattern = Laboratory(symbols=1, period=1000, seed=2).pattern if fault == "pattern" else None
    changes = {"scope.baud": 30} if fault == "baud" else {}
    graph = arrays(lab.capture(), lab.pattern if pattern is None else pattern, **changes)
    with pytest.raises(RunError, match="rx/carrier did not lock"):
        graph.run()


@pytest.mark.wide
def test_a_wrong_polarization_a_break_and_a_short_capture_each_name_their_stage():
    lab = Laboratory(symbols=12_000, period=12_000)
    samples = lab.capture()
    half_wrong = np.vstack([lab.pattern[:1], lab.pattern[1:, ::-1]])
    with pytest.raises(RunError, match="rx/clock did not lock: the pattern search"):
        arrays(samples[:, :4000], half_wrong).run()
    with pytest.raises(RunError, match="rx/clock did not lock: the clock recovery loses"):
        arrays(np.delete(samples, slice(9000, 9500), axis=-1), lab.pattern).run()
    with pytest.raises(RunError, match="rx/front did not lock: the capture lasts 200 symbols"):
        arrays(samples[:, :400], lab.pattern).run()


@pytest.mark.parametrize("kind", [CarrierSearch, ClockRecovery, TrainedEqualizer])
def test_a_stage_on_its_own_names_what_is_wrong_with_its_inputs(kind):
    lab = Laboratory(symbols=600, period=600)
    samples, stream = lab.capture(), WaveformType(baud=BAUD, polarizations=2)
    for symbols in (1, 20, 100):
        with pytest.raises(RunError, match="Give it more data"):
            run_block(kind(), {"x": samples[:, : 2 * symbols], "sent": lab.pattern}, stream)
    with pytest.raises(RunError, match="did not lock"):
        run_block(kind(), {"x": 0 * samples, "sent": lab.pattern}, stream)
    with pytest.raises(GraphError, match="the captured channel only"):
        run_block(kind(), {"x": samples, "sent": np.stack([lab.pattern] * 2)}, stream)


def test_the_equalizer_names_known_symbols_that_it_cannot_train_on():
    lab = Laboratory(symbols=1000, period=1000)
    samples, stream = lab.capture(), WaveformType(baud=BAUD, polarizations=2)
    with pytest.raises(RunError, match="only zeros"):
        run_block(TrainedEqualizer(), {"x": samples, "sent": lab.pattern * [[1], [0]]}, stream)
    every_third = (np.arange(1000) % 3 == 0).astype(np.uint8)
    inputs = {"x": samples, "sent": lab.pattern, "known": every_third}
    with pytest.raises(RunError, match="too far apart"):
        run_block(TrainedEqualizer(), inputs, stream)


def test_a_sink_cannot_take_its_sent_symbols_past_the_receiver():
    lab = Laboratory(symbols=600, period=600)
    with pytest.raises(GraphError, match=r"snr.sent passes by rx/equalizer.*`reference`"):
        lab.graph(connect=["sent -> snr.sent"]).check()


def test_the_capture_sets_the_length_and_the_chunks_change_nothing():
    lab = Laboratory(symbols=9000, period=700, ppm=80, ps_per_nm=500, samples_per_symbol=2.5)
    graph = lab.graph(**{"rx.equalizer.window": 2048, "rx.clock.window": 2048})
    whole, pieces = graph.run(threads=1).metrics, graph.run(chunk=777, threads=2).metrics
    assert whole == pieces
    assert 8900 < whole["snr"]["symbols"] < 9000


@pytest.mark.slow
def test_the_chunks_change_nothing_beyond_the_acquisition():
    lab = Laboratory(symbols=200_000, period=9000, header=100, **EVERYTHING)
    graph = lab.graph(**{"sent.repeat": True})
    assert graph.run(threads=1).metrics == graph.run(chunk=3001, threads=2).metrics


def simulated(constellation, **changes):
    blocks = {
        "sent": {"type": "symbol_source", "constellation": constellation, "polarizations": 2},
        "pulse": {"type": "pulse_shaper", "baud": 32},
        "noise": {"type": "awgn", "snr": 15},
        "front": {"type": "front_end", "iq_gain": 2, "iq_phase": 10, "dc_offset": 1},
        "scope": {"type": "sampler", "sample_rate": 80, "clock_offset": -100, "skew": 12},
    }
    lines = ["sent -> pulse -> noise -> front -> scope"]
    return scoring(blocks, connect=lines, symbols=6000, **{"scope.delay": [40, 400]} | changes)


@pytest.mark.slow
@pytest.mark.parametrize("constellation", ["32qam", "4d"])
def test_it_takes_any_constellation_from_a_simulated_laboratory(constellation, tmp_path):
    if constellation == "4d":
        # Each point lies in one polarization, and leaves the other dark.
        points = np.kron(np.eye(2), [[1, 1], [1, -1], [-1, 1], [-1, -1]])
        np.savetxt(constellation := tmp_path / "switched.csv", points, "%d", delimiter=",")
    metrics = simulated(constellation).run().metrics
    assert metrics["snr"]["snr_db"] == pytest.approx(15, abs=0.2)
    assert metrics["rx/found"]["polarization_delay_symbols"] == pytest.approx(11.5, abs=0.5)


@pytest.mark.wide
def test_a_pattern_that_is_sent_once_ends_the_score_with_a_warning():
    lab = Laboratory(symbols=20_000, period=20_000)
    with pytest.warns(FlowpasWarning, match="no second copy"):
        figures = arrays(lab.capture(), lab.pattern[:, :2000]).run().metrics["snr"]
    assert 1950 < figures["symbols"] <= 2000
    assert figures["snr_db"] == pytest.approx(15, abs=0.3)


@pytest.mark.wide
def test_points_on_a_line_keep_the_noise_across_it():
    pattern = np.random.default_rng(1).choice([-1, 1 + 0j], (2, 3000))
    assert_fair(Laboratory(symbols=3000, pattern=pattern, mixing=0.4))


def test_subcarriers_are_refused_by_name():
    with pytest.raises(GraphError, match="one channel on one carrier"):
        simulated("16qam", **{"pulse.subcarriers": 4}).check()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(20, 300), st.integers(64, 700), st.integers(0, 99))
def test_the_period_of_a_looped_pattern_is_found(period, more, seed):
    pattern = points_of(4, 2, period, np.random.default_rng(seed))
    assert period_of(np.take(pattern, range(period + more), axis=-1, mode="wrap")) == period


def test_each_folds_taps_are_the_literal_least_squares_of_the_others():
    rng, count, reach = np.random.default_rng(1), 1500, 2
    lanes = points_of(64, 2, 2 * count + 2 * reach, rng).astype(np.complex64)
    targets = points_of(64, 1, count, rng).astype(np.complex64)
    folds = Folds.of(rng.random(count) > 0.01, 600)
    inputs = np.array(
        [(lane, sign, tap) for sign in (1, -1) for lane in (0, 1) for tap in range(5)]
    )
    signed = {1: lanes, -1: lanes.conj()}
    design = np.array([signed[sign][lane, tap::2][:count] for lane, sign, tap in inputs]).T
    for fold, taps in enumerate(Equations(lanes, targets, folds, reach).taps(inputs)):
        rows = folds.trains & (folds.labels != fold)
        literal = np.linalg.lstsq(design[rows], targets[0, rows])[0]
        np.testing.assert_allclose(taps.ravel(), literal, atol=1e-4)


def from_files(scope, sent):
    blocks = {"scope": {"type": "load_waveform", **scope}, "sent": {"type": "load_symbols", **sent}}
    return scoring(blocks).run().metrics


def test_the_real_capture(shared):
    folder = shared / "capture"
    scope = {"data": folder / "rx_trace_QPSK50G_2Pol.mat", "variable": ["X_payload", "Y_payload"]}
    sent = {"data": folder / "source_symbols_2.mat", "constellation": "qpsk"}
    metrics = from_files(scope | {"baud": 50, "sample_rate": 100}, sent)
    assert metrics["snr"]["snr_db"] >= 17.5
    assert metrics["rx/found"]["delay_symbols"] == pytest.approx(1024, abs=1)


@pytest.mark.wide
@pytest.mark.parametrize(
    ("scope", "sent", "aligned_by_hand"),
    [("dc.csv", "sent.csv", 20.14), ("prbs_scope.npy", "prbs_sent.npy", 21.97)],
)
def test_a_dc_offset_and_the_side_peak_of_a_prbs_cost_nothing(shared, scope, sent, aligned_by_hand):
    rates, folder = {"baud": 32, "sample_rate": 64}, shared / "inputs"
    metrics = from_files({"data": folder / scope, **rates}, {"data": folder / sent})
    assert metrics["snr"]["snr_db"] == pytest.approx(aligned_by_hand, abs=0.15)
