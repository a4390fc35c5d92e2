import json
import re
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import max_len_seq

import flowpas
from flowpas import Constellation, FlowpasWarning, GraphError
from flowpas.blocks.io import LoadBits, LoadSymbols, LoadWaveform
from flowpas.testing import check_block, run_block

RNG = np.random.default_rng(1)
SHAPED = (0.5, 0.3, 0.15, 0.05)
PARTS = RNG.choice([1, 3, 5, 7], (2, 2, 4000), p=SHAPED) * RNG.choice([-1, 1], (2, 2, 4000))
GRID = PARTS[0] + 1j * PARTS[1]
X = GRID[:, :50]


def load(data, **params):
    return run_block(LoadSymbols(data=data, **params))[..., :50]


def capture_of(delay, rolloff=0.25, ratio=2.5):
    """The pulse train at `ratio` samples a symbol, from the root-raised cosine's spectrum."""
    count = GRID.shape[-1]
    bins = np.fft.fftfreq(int(count * ratio), 1 / int(count * ratio)).round().astype(int)
    edge = np.clip((np.abs(bins) / count - (1 - rolloff) / 2) / rolloff, 0, 1)
    late = np.exp(-2j * np.pi * bins * delay / len(bins))
    return np.fft.ifft(np.fft.fft(GRID)[:, bins % count] * np.cos(np.pi / 2 * edge) * late)


def scoring(received, kind="load_waveform", sent=None, **params):
    if kind == "load_waveform":
        params |= {"baud": 32, "sample_rate": "80 GS/s", "rolloff": 0.25}
    graph = flowpas.Graph().add("scope", kind, data=received, **params)
    graph.add("sent", "load_symbols", **{"data": GRID, "qam": 64, "rate": 1.5, **(sent or {})})
    graph.add("rx", "dsp_receiver").add("snr", "snr").add("air", "air")
    return graph.connect("scope -> rx -> snr, air").connect("sent -> rx.sent, snr.sent, air.sent")


@pytest.mark.parametrize(
    "block",
    [
        LoadBits(data=PARTS[0] > 0, channels=2),
        LoadSymbols(data=X, repeat=True, skip=7, qam=64),
        LoadWaveform(data=GRID, baud=32, sample_rate=80, skip=3.5, scale="unit_energy"),
    ],
)
def test_sources_pass_the_jig(block):
    check_block(block)


@pytest.mark.parametrize(
    "stored",
    [X, X.T, X[None], np.asfortranarray(X), X.astype(">c16"), np.int16(X.T.copy().view(float))],
)
@pytest.mark.parametrize("form", ["array", "npy", "mat", "packed"])
def test_each_layout_and_format_gives_the_same_stream(tmp_path, stored, form):
    data = stored if form == "array" else tmp_path / ("x.npy" if form == "npy" else "x.mat")
    if form == "npy":
        np.save(data, stored)
    elif form != "array":
        savemat(data, {"note": "run 3", "fs": 80e9, "x": stored}, do_compression=form == "packed")
    np.testing.assert_array_equal(load(data), X[None])


def test_variables_are_chosen_and_joined(tmp_path):
    savemat(tmp_path / "x.mat", {"I": X[0].real, "Q": X[0].imag, "setup": {"a": 1}})
    np.testing.assert_array_equal(load(tmp_path / "x.mat", variable=["I", "Q"]).ravel(), X[0])
    for variable, message in [("q", "Did you mean 'Q'"), ("setup", "struct")]:
        with pytest.raises(GraphError, match=message):
            load(tmp_path / "x.mat", variable=variable)


def test_skip_repeat_and_conjugate():
    repeated = run_block(LoadSymbols(data=X, skip=20, repeat=True, conjugate=True))
    np.testing.assert_array_equal(repeated[0], np.tile(X, 21)[:, 20:1020].conj())


@pytest.mark.parametrize(
    ("data", "params", "message"),
    [
        (X[:, :2], {}, "time_axis"),
        (X.real[0], {}, "an I and a Q"),
        (X[:, :0], {}, "no data"),
        (np.append(X[0], np.nan), {}, "nan.*item 50"),
        (X, {"skip": 50}, "skip all"),
        (X + 0.4, {"qam": 64}, "no point of 64-QAM"),
        (GRID, {"qam": 16}, "no point of 16-QAM"),
        (GRID, {"qam": 64, "rate": 1.9}, "entropy"),
        (GRID, {"qam": 64, "probabilities": [0.5, 0.3, 0.2, 0]}, "probability 0"),
    ],
)
def test_data_that_do_not_fit_are_refused(data, params, message):
    with pytest.raises(GraphError, match=message):
        load(data, **params)


def test_bits_must_be_zeros_and_ones():
    with pytest.raises(GraphError, match=r"256 at item 2.*0 or 1"):
        run_block(LoadBits(data=np.array([0, 1, 256])))


def test_pickles_and_cut_npy_files_are_refused(tmp_path):
    path = tmp_path / "x.npy"
    np.save(path, np.array([{}, 1], object))
    with pytest.raises(GraphError, match="pickled"):
        load(path)
    np.save(path, X)
    whole = path.read_bytes()
    for size in (0, 7, 40, 200):
        path.write_bytes(whole[:size])
        with pytest.raises(GraphError, match=r"cut short|damaged|no \.npy"):
            load(path)


@pytest.mark.wide
def test_a_damaged_mat_file_is_refused_or_read_right(tmp_path):
    path = tmp_path / "x.mat"
    savemat(path, {"x": X}, do_compression=True)
    whole = path.read_bytes()
    for place in range(124, len(whole), 7):
        for contents in whole[:place], whole[:place] + b"\xff" + whole[place + 1 :]:
            path.write_bytes(contents)
            try:
                loaded = load(path)
            except GraphError:
                continue
            np.testing.assert_array_equal(loaded, X[None])


@pytest.mark.parametrize(("rows", "message"), [(2**28, "67,108,864"), (4, "damaged")])
def test_a_mat_file_cannot_inflate_past_its_limit(tmp_path, rows, message):
    labels = struct.pack("<10I", 14, 2**32 - 1, 6, 8, 6, 0, 5, 8, rows, 2)
    packed = zlib.compress(labels + b"\1\0\1\0x\0\0\0" + struct.pack("<II", 9, 2**32 - 8))
    header = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed))
    (tmp_path / "x.mat").write_bytes(header + packed)
    with pytest.raises(GraphError, match=message):
        load(tmp_path / "x.mat")


@pytest.mark.parametrize("scale", [1, 0.2236, 1 / 7, 900])
def test_sent_symbols_at_any_scale_come_out_at_unit_energy(scale):
    loaded = load(np.round(GRID * scale, 3), qam=64, probabilities=list(SHAPED))
    np.testing.assert_allclose(loaded[0], X * Constellation(64, SHAPED, 0).scale, rtol=2e-7)


@pytest.mark.parametrize("delay", [0, 17.3])
def test_a_clean_capture_scores_the_whole_rate(delay):
    capture = np.tile(capture_of(delay), 2)[:, : 10_000 + int(delay)] * 30j
    result = scoring(capture.conj(), skip=delay, conjugate=True).run()
    assert not result.warnings
    assert result.metrics["snr"]["snr_db"] > 60
    assert result.metrics["air"]["air"] == pytest.approx(2 * (1 + 1.5))


def test_received_symbols_score_their_own_snr():
    noise = np.random.default_rng(2).normal(0, 0.5, (2, 8000)).view(complex)
    due = 10 * np.log10(np.mean(abs(GRID) ** 2) / np.mean(abs(noise) ** 2))
    metrics = scoring((GRID + noise) * (2 - 1j), "load_symbols").run().metrics
    assert metrics["snr"]["snr_db"] == pytest.approx(due, abs=0.02)


@pytest.mark.parametrize(
    ("received", "kind", "message"),
    [
        (capture_of(17.3), "load_waveform", "`skip: 17.3`"),
        (capture_of(-4), "load_waveform", "`skip: 1`, and `skip: 2` on sent"),
        (capture_of(0).conj(), "load_waveform", "`conjugate: true`"),
        (GRID[::-1], "load_symbols", "polarizations change places"),
        (np.vstack([GRID.real, GRID.imag]), "load_symbols", "middle ones change places"),
        (np.roll(GRID, 9, -1), "load_symbols", "`skip: 9`"),
        (GRID[:, ::-1], "load_symbols", "does not resemble"),
        (GRID[:, :3000], "load_symbols", "3,000 symbols and sent 4,000"),
    ],
)
def test_a_misaligned_capture_is_told_its_cure(received, kind, message):
    with pytest.warns(FlowpasWarning, match=message):
        scoring(received, kind).check()


@pytest.mark.parametrize(
    ("late", "cure"),
    [
        pytest.param(16_384, "16384`", marks=pytest.mark.wide),
        pytest.param(8_191, "8191`", marks=pytest.mark.wide),
        (-900, "900` on"),
    ],
)
def test_the_advised_skip_is_no_side_peak_of_a_prbs(late, cure):
    # Each bit of these symbols is the same sequence at another delay.
    signs = 1 - 2 * np.tile(max_len_seq(15)[0], 12).reshape(-1, 2, 2, 3).T.astype(int)
    parts = signs[0] * (4 + signs[1] * (2 + signs[2]))
    sent = parts[0] + 1j * parts[1]
    graph = scoring(np.roll(sent, late, -1), "load_symbols", {"data": sent, "rate": 2})
    with pytest.warns(FlowpasWarning, match=f"Set `skip: {cure}"):
        graph.check()


@pytest.mark.parametrize("size", [0.002, pytest.param(2, marks=pytest.mark.wide)])
def test_a_dc_offset_is_named_with_the_value_that_cures_it(size):
    noise = np.random.default_rng(2).normal(0, 0.005, (2, 20_000)).view(complex)
    capture = (capture_of(0) + noise).conj()
    shifted = capture + size * np.array([[1 + 3j], [-4]])
    with pytest.warns(FlowpasWarning, match="DC offset") as caught:
        scoring(shifted, conjugate=True, scale=3).check()
    cure = json.loads(re.search(r"dc_offset: (.*)`", str(caught[0].message))[1])
    cured = scoring(shifted, conjugate=True, dc_offset=cure).run()
    clean = scoring(capture, conjugate=True).run()
    assert not cured.warnings
    assert cured.metrics["snr"]["snr_db"] == pytest.approx(clean.metrics["snr"]["snr_db"], abs=0.01)


def test_a_dc_offset_is_named_behind_another_block():
    graph = scoring(capture_of(0) + 1).add("noise", "awgn", snr=20).connect("scope -> noise -> rx")
    with pytest.warns(FlowpasWarning, match="dc_offset: mean"):
        graph.check()


def test_a_repeated_pattern_is_no_misalignment():
    sent = {"data": GRID[:, :500], "repeat": True}
    result = scoring(np.tile(GRID[:, :500], 5), "load_symbols", sent).run()
    assert not result.warnings
    assert result.metrics["snr"]["symbols"] == 2500


def test_an_air_without_a_rate_is_flagged():
    with pytest.warns(FlowpasWarning, match="no rate loss"):
        scoring(GRID, "load_symbols", {"rate": None}).check()


def test_the_example_capture_scores_the_snr_that_it_was_made_with():
    snr = flowpas.load("examples/lab_capture").run().metrics["snr"]
    assert abs(snr["snr_db"] - 17) < 2 * snr["snr_db_ci95"]
