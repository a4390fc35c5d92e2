from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import welch

import flowpas
from flowpas import Constellation, FlowpasWarning, GraphError, SymbolsType, WaveformType
from flowpas.blocks.io import AmplitudeHistogram, Capture, ConstellationPicture, Save, Spectrum
from flowpas.testing import check_block

RNG = np.random.default_rng(1)
NOISE = RNG.standard_normal((3, 2, 10_002), np.float32).view(np.complex64)
SHORT = NOISE[..., :1201]
BITS = RNG.integers(0, 2, (3, 1001), np.uint8)


def chain(kind, data, sink, name="sink", source=None, **params):
    graph = flowpas.Graph().add("source", kind, data=data, **(source or {}))
    return graph.add(name, sink, **params).connect(f"source -> {name}")


@pytest.mark.parametrize("suffix", ["npy", "mat", "csv"])
@pytest.mark.parametrize(
    "data",
    [
        BITS,
        pytest.param(BITS[:1], marks=pytest.mark.wide),
        SHORT,
        pytest.param(SHORT[:1], marks=pytest.mark.wide),
        pytest.param(SHORT[:2, :1], marks=pytest.mark.wide),
        SHORT[:1, :1],
    ],
)
def test_what_is_saved_loads_back_exactly(tmp_path, suffix, data):
    kind, source = (
        ("load_bits", {"channels": len(data)}) if data.ndim == 2 else ("load_symbols", {})
    )
    path = tmp_path / "new" / f"x.{suffix}"
    chain(kind, data, "save", source=source, path=path).run(chunk=333)
    loaded = chain(kind, path, "capture", source=source).run().arrays["sink"]["data"]
    np.testing.assert_array_equal(loaded, data, strict=True)
    if suffix == "csv":
        table = np.loadtxt(path, data.real.dtype, delimiter=",", skiprows=1, ndmin=2)
        by_peer = table.view(data.dtype).T
    else:
        by_peer = np.load(path) if suffix == "npy" else loadmat(path)["data"]
    np.testing.assert_array_equal(by_peer.reshape(data.shape), data)
    assert list(path.parent.iterdir()) == [path]


def test_save_and_capture_pass_the_jig_and_keep_the_transient(tmp_path):
    stream = WaveformType(channels=3, polarizations=2, baud=32e9, transient=100)
    check_block(Save(path=tmp_path / "x.npy"), NOISE, stream)
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), NOISE)
    kept = check_block(Capture(limit=77), NOISE, stream)["data"]
    np.testing.assert_array_equal(kept, NOISE[..., :77])


@pytest.mark.parametrize("suffix", ["npy", "mat", "csv"])
def test_an_interrupted_run_leaves_the_old_file(tmp_path, suffix):
    def interrupt(share):
        if share > 0.8:
            raise KeyboardInterrupt

    path = tmp_path / f"x.{suffix}"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        chain("load_symbols", NOISE, "save", path=path).run(chunk=100, progress=interrupt)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_check_refuses_bad_paths_and_creates_nothing(tmp_path):
    source = tmp_path / "x.npy"
    np.save(source, NOISE)
    chain("load_symbols", source, "save", path=tmp_path / "new" / "y.npy").check()
    faults = {"a/../x.npy": "source reads it", "x.npy/y.npy": "not a folder", "y.xls": "ends in"}
    for name, message in faults.items():
        with pytest.raises(GraphError, match=message):
            chain("load_symbols", source, "save", path=tmp_path / name).check()
    with pytest.raises(GraphError, match="source reads it"):
        chain("load_symbols", source, "save", "x").run(out=tmp_path)
    with pytest.raises(GraphError, match="--out"):
        chain("load_symbols", source, "save").run()
    twice = chain("load_symbols", source, "save", path=tmp_path / "y.npy")
    with pytest.raises(GraphError, match="writes it too"):
        twice.add("again", "save", path=tmp_path / "y.npy").connect("source -> again").check()
    assert list(tmp_path.iterdir()) == [source]


def test_names_neither_escape_the_folder_nor_collide(tmp_path):
    names = ["tx", "TX", "a b", "a_b", "a\\b", "con", "x" * 70, "x" * 71]
    graph = flowpas.Graph().add("source", "load_bits", data=BITS[0])
    for name in names:
        graph.add(name, "save").connect(f"source -> {name}")
    files = [Path(figures["file"]) for figures in graph.run(out=tmp_path).metrics.values()]
    assert all(file.parent == tmp_path and file.is_file() for file in files)
    assert len({file.name.lower() for file in files}) == len(names)


@pytest.mark.parametrize(
    ("sink", "params", "message"),
    [("capture", {}, "memory"), ("save", {"format": "mat"}, "2 GiB")],
)
def test_too_much_to_keep_is_refused_before_the_run(sink, params, message):
    graph = chain("load_symbols", NOISE, sink, source={"repeat": True}, **params)
    with pytest.raises(GraphError, match=message):
        graph.set({"symbols": 10**12}).check()


def drawn(block, data, stream):
    with pytest.warns(FlowpasWarning, match="no picture"):
        return check_block(block, data, stream)


def test_the_spectrum_is_welchs():
    stream = WaveformType(channels=3, polarizations=2, baud=32e9)
    result = drawn(Spectrum(bins=64), NOISE, stream)
    frequency, density = welch(NOISE, 64e9, nperseg=64, detrend=False, return_onesided=False)
    np.testing.assert_allclose(result["frequency"][0], np.fft.fftshift(frequency))
    np.testing.assert_allclose(result["density"], np.fft.fftshift(density.sum(1), -1), rtol=1e-5)


def test_the_constellation_is_a_histogram_of_each_polarization():
    stream = SymbolsType(channels=3, polarizations=2)
    result = drawn(ConstellationPicture(bins=16), NOISE + 0.5, stream)
    y = (NOISE[:, 1] + 0.5).ravel()
    due = np.histogram2d(y.real, y.imag, result["edges"])[0]
    np.testing.assert_array_equal(result["counts"][1], due)
    assert result["counts"].sum() + result["outside"] == NOISE.size


def test_the_histogram_counts_the_nearest_amplitudes():
    uniform = Constellation.uniform(16)
    symbols = np.tile([1 - 1j, -0.2 + 3j, 1.9 - 9j, 1 + 1j], 10) * uniform.scale
    result = drawn(AmplitudeHistogram(), symbols, SymbolsType(constellation=uniform))
    assert result["counts"].tolist() == [60, 20]
    assert result["entropy"] == pytest.approx(0.811278)


@pytest.mark.parametrize(
    "sink", [pytest.param("constellation", marks=pytest.mark.wide), "spectrum"]
)
def test_a_title_stays_text_even_on_a_dark_stream(tmp_path, sink):
    kind, source = "load_waveform", {"baud": 32, "sample_rate": 64}
    kind, source = (kind, source) if sink == "spectrum" else ("load_symbols", {})
    title = "<b>$\\frac{ $ --> \x1b"
    chain(kind, 0 * NOISE, sink, source=source, title=title, format="svg").run(out=tmp_path)
    tags = {element.tag for element in ElementTree.parse(tmp_path / "sink.svg").iter()}
    assert "{http://www.w3.org/2000/svg}path" in tags
    assert "{http://www.w3.org/2000/svg}b" not in tags
