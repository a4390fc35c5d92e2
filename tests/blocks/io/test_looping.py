from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat

import flowpas
from flowpas import FlowpasWarning, GraphError

SOURCE = {"type": "symbol_source", "constellation": "16qam", "polarizations": 2}
SHAPED = {"type": "parts/pas_transmitter.yaml"}


def export(symbols=1000, tx=SOURCE, before=(), behind=(), **changes):
    """The changes are parameters of `pattern`, `pulse` and `awg`."""
    blocks = {
        "tx": tx,
        **{f"before{n}": block for n, block in enumerate(before)},
        "pattern": {"type": "loop", **changes.get("pattern", {})},
        "pulse": {"type": "pulse_shaper", "baud": 32, **changes.get("pulse", {})},
        **{f"behind{n}": block for n, block in enumerate(behind)},
        "awg": {"type": "save", **changes.get("awg", {})},
    }
    lines = [" -> ".join(blocks), "pattern -> sent"]
    return flowpas.load({"symbols": symbols, "blocks": blocks | {"sent": "save"}, "connect": lines})


def files(graph, folder, **options):
    graph.run(out=folder, **options)
    return np.load(folder / "awg.npy"), np.load(folder / "sent.npy")


def chosen(graph):
    return graph.check().nodes["pattern"]["block"].report()


def steady_response(pattern, items, rolloff, subcarriers):
    """The Fourier series of root-raised-cosine pulses on subcarriers, from the definition."""
    length = pattern.shape[-1] // subcarriers
    harmonics = np.arange(-length, length + 1)
    edge = np.clip((abs(harmonics) / length - (1 - rolloff) / 2) / rolloff, 0, 1)
    spectrum = np.zeros((*pattern.shape[:-1], items), complex)
    for number in range(subcarriers):
        own = np.fft.fft(pattern[..., number::subcarriers])[..., harmonics % length] / length
        centre = ((subcarriers - 1) / 2 - number) * (1 + rolloff) * length
        assert centre == pytest.approx(round(centre))
        bins = (harmonics - round(centre))[edge < 1] % items
        spectrum[..., bins] += (own * np.cos(np.pi / 2 * edge))[..., edge < 1]
    return np.fft.ifft(spectrum, norm="forward") / np.sqrt(subcarriers)


def decibels(part, whole):
    return 10 * np.log10(np.sum(abs(part) ** 2) / np.sum(abs(whole) ** 2))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from([40, 64, 80, 92, 120]),
    st.sampled_from([1, 48, 128]),
    st.sampled_from([1, 3, 4]),
    st.sampled_from(["2", "5/2"]),
)
def test_the_file_is_the_steady_response_to_the_repeated_pattern(
    tmp_path_factory, rate, granularity, subcarriers, ratio
):
    pulse = {"subcarriers": subcarriers, "samples_per_symbol": ratio, "rolloff": 0.2}
    graph = export(9000, pulse=pulse, awg={"sample_rate": rate, "granularity": granularity})
    waveform, pattern = files(graph, tmp_path_factory.mktemp("loop"))
    items = waveform.shape[-1]
    assert items % granularity == 0
    assert Fraction(items, pattern.shape[-1]) == Fraction(rate, 32)
    due = steady_response(pattern, items, 0.2, subcarriers)
    assert decibels(waveform - due, due) < -65


@pytest.mark.parametrize("length", [40, 1000], ids=["shorter than a pulse", "longer"])
def test_the_file_is_any_settled_period_of_the_stream(tmp_path, length):
    graph = export(4000, pattern={"length": length}, behind=[{"type": "pmd"}])
    graph.add("stream", "save", loop=False).connect("behind0 -> stream")
    waveform, _ = files(graph, tmp_path, chunk=333)
    stream = np.load(tmp_path / "stream.npy")[..., 4000:]
    assert decibels(np.tile(waveform, 2000 // length) - stream, stream) < -100


@pytest.mark.parametrize("subcarriers", [1, 2])
def test_nothing_leaks_from_the_seam(tmp_path, subcarriers):
    def leak(samples):
        spectrum = np.fft.fft(samples.astype(complex))
        return decibels(spectrum[..., abs(np.fft.fftfreq(2000, 1 / 2)) > 0.6], spectrum)

    pulse = {"subcarriers": subcarriers}
    looped, _ = files(export(pulse=pulse), tmp_path)
    cut, _ = files(export(pulse=pulse, awg={"loop": False}), tmp_path)
    # Under a window the cut has no seam, and shows the pulse shaper's own floor.
    assert leak(looped) < leak(cut * np.kaiser(2000, 20)) + 3
    assert leak(looped) < leak(cut) - 20


@pytest.mark.parametrize("suffix", ["npy", "mat", "csv"])
@pytest.mark.parametrize("channels", [1, pytest.param(3, marks=pytest.mark.wide)])
def test_codes_are_whole_numbers_that_load_back(tmp_path, suffix, channels):
    tx = SOURCE | {"channels": channels}
    exact, _ = files(export(tx=tx), tmp_path)
    figures = export(tx=tx, awg={"bits": 8, "format": suffix}).run(out=tmp_path).metrics["awg"]
    read = {
        "npy": np.load,
        "mat": lambda path: loadmat(path)["data"],
        "csv": lambda path: np.loadtxt(path, np.int16, delimiter=",", skiprows=1).T,
    }
    codes = read[suffix](figures["file"])
    assert (codes.dtype, abs(codes).max(), figures["clipped_share"]) == (np.int16, 127, 0)
    facts = {name: figures[name] for name in ("baud", "sample_rate", "scale")}
    graph = flowpas.Graph().add(
        "x", "load_waveform", data=figures["file"], channels=channels, **facts
    )
    loaded = graph.add("all", "capture").connect("x -> all").run().arrays["all"]["data"]
    assert abs((loaded - exact).view(np.float32)).max() <= 0.5001 * figures["scale"]
    uniform_rounding = 10 * np.log10(12 * (127 / figures["full_scale"]) ** 2)
    assert figures["rounding_snr_db"] == pytest.approx(uniform_rounding, abs=0.15)


def test_a_lower_full_scale_clips_and_says_how_much(tmp_path):
    parts = np.ascontiguousarray(files(export(), tmp_path)[0]).view(np.float32)
    figures = export(awg={"bits": 6, "full_scale": 2}).run(out=tmp_path).metrics["awg"]
    assert figures["clipped_share"] == np.mean(abs(parts) > 2 * np.sqrt(np.mean(parts**2))) > 0
    assert abs(np.load(figures["file"])).max() == 31


@pytest.mark.parametrize(
    ("asked", "length", "has_blocks", "has_codewords"),
    [(4096, 4096, False, False), (14_000, 13_824, True, False), (170_000, 172_800, True, True)],
)
def test_the_length_holds_blocks_and_codewords_where_it_can(
    asked, length, has_blocks, has_codewords
):
    # 256 symbols are five granules, a shaper block has 27, and a codeword 5,400.
    report = chosen(export(asked, SHAPED, awg={"sample_rate": 80, "granularity": 128}))
    found = (report["length"], report["whole_shaper_blocks"], report["whole_codewords"])
    assert found == (length, has_blocks, has_codewords)


def test_pilots_keep_their_spacing_across_the_seam():
    report = chosen(export(900, SHAPED, before=[{"type": "pilot_inserter", "spacing": 32}]))
    assert (report["length"], report["whole_shaper_blocks"]) == (864, True)


def test_a_file_of_symbols_is_looped_whole_or_with_a_warning(tmp_path):
    pattern = np.exp(2j * np.pi * np.random.default_rng(1).random((1, 1, 1023)))
    tx = {"type": "load_symbols", "data": pattern}
    waveform, sent = files(export(None, tx), tmp_path)
    assert np.allclose(sent, pattern)
    assert decibels(waveform - steady_response(pattern, 2046, 0.1, 1), waveform) < -65
    with pytest.warns(FlowpasWarning, match="keeps 1,020 of 1,023 .* `length: 4092`"):
        assert chosen(export(None, tx, awg={"granularity": 8}))["length"] == 1020
    with pytest.raises(GraphError, match="got 1,023 of the 2,000 symbols"):
        files(export(None, tx, pattern={"length": 2000}), tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pattern": {"length": 1000}, "awg": {"granularity": 128}}, "to 960 or 1024"),
        ({"pulse": {"baud": 31.123}, "awg": {"sample_rate": 92}}, "multiple of 31,123 symbols"),
        ({"awg": {"sample_rate": 35}}, "below 35.2 GS/s"),
        ({"awg": {"bits": 8, "loop": False}}, "`bits` only for a waveform that loops"),
        ({"awg": {"full_scale": 3}}, "needs `bits`"),
        ({"behind": [{"type": "awgn", "snr": 40}]}, "does not repeat"),
        ({"behind": [{"type": "laser", "linewidth": 0, "frequency_offset": 1}]}, "does not repeat"),
        ({"behind": [{"type": "wdm_launch"}]}, "but not field"),
    ],
)
def test_what_cannot_loop_is_refused_and_leaves_no_waveform(tmp_path, changes, message):
    with pytest.raises(GraphError, match=message):
        export(**changes).run(out=tmp_path)
    assert not list(tmp_path.glob("*awg*"))


def test_a_loop_that_is_missing_or_before_the_pilots_is_named():
    graph = export().add("pilots", "pilot_inserter").connect("pattern -> pilots -> pulse")
    with pytest.raises(GraphError, match="Put the loop behind that block"):
        graph.check()
    with pytest.raises(GraphError, match="no `loop` block upstream"):
        export(awg={"loop": True}).connect("tx -> pulse").check()


@pytest.mark.slow
def test_each_point_of_a_sweep_gets_its_own_length(tmp_path):
    graph = export(1400, awg={"granularity": 128})
    graph.sweep(tmp_path, over={"awg.sample_rate": [64, 92]})
    assert sorted(np.load(path).shape[-1] for path in tmp_path.rglob("*sent.npy")) == [1024, 1408]
    assert sorted(np.load(path).shape[-1] for path in tmp_path.rglob("*awg.npy")) == [2816, 2944]
