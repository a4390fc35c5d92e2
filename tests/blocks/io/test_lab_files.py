"""Files as instruments and their users write them, each against the array that it holds."""

import io
import json
import struct
import tarfile
import tracemalloc
import zlib

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import flowpas
from flowpas import FlowpasWarning, GraphError
from flowpas.blocks.io import LoadWaveform, variables
from flowpas.runtime.plan import Plan
from flowpas.sweep.identity import Fingerprints, Identity
from flowpas.sweep.worker import Task, run_task, with_contents
from flowpas.testing import check_block, run_block

CODES = np.random.default_rng(3).integers(-100, 100, (4, 300))
E = CODES[0::2] + 1j * CODES[1::2]
TIMES = -1.6e-8 + np.arange(300) / 64e9


def loading(data, **params):
    graph = flowpas.Graph().add("scope", "load_waveform", data=data, **{"baud": 32, **params})
    return graph.add("kept", "capture").connect("scope -> kept")


def assert_loads(data, due=E, warning=None, **params):
    """Without `sample_rate`, the file must state 64 GS/s."""
    graph = loading(data, **params)
    if warning:
        with pytest.warns(FlowpasWarning, match=warning):
            result = graph.run()
    else:
        result = graph.run()
    assert len(result.warnings) == bool(warning)
    np.testing.assert_allclose(result.arrays["kept"]["data"][0], due, rtol=1e-6, atol=1e-7)
    if "sample_rate" not in params:
        assert result.blocks["scope"]["sample_rate_gsps"] == 64


def assert_refused(data, message, **params):
    with pytest.raises(GraphError, match=message):
        loading(data, **{"sample_rate": 64, **params}).run()


def table(path, header, *columns):
    np.savetxt(path, np.transpose(columns), "%g", ",", header=header, comments="")
    return path


def cell(*items):
    array = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("X_re,Y_re,X_im,Y_im", [0, 2, 1, 3]),
        ("Im(Ey),Re(Ey),Im(Ex),Re(Ex)", [3, 2, 1, 0]),
        ("Ch1 YI (V),Ch2 YQ (V),Ch3 XI (V),Ch4 XQ (V)", [2, 3, 0, 1]),
        ("HI,VI,HQ,VQ", [0, 2, 1, 3]),
        ("XI [counts],Y-I [counts],xq,Y Q", [0, 2, 1, 3]),
        ("I1,I2,Q1,Q2", [0, 2, 1, 3]),
        ("realX,realY,imagX,imagY", [0, 2, 1, 3]),
    ],
)
def test_a_header_is_followed_in_any_order(tmp_path, header, order):
    assert_loads(table(tmp_path / "x.csv", header, *CODES[order]), sample_rate=64)


def test_names_that_tell_nothing_are_pointed_out(tmp_path):
    path = table(tmp_path / "x.csv", "CH1,CH2,CH3,CH4", *CODES)
    assert_loads(path, warning="cannot tell I and Q.*CH1", sample_rate=64)
    assert_loads(path, columns=[0, 1, 2, 3], sample_rate=64)


@pytest.mark.parametrize(
    ("header", "clock", "params"),
    [
        ("Scope,1,Waveform\nSegment,TrigTime\nTime,I,Q", TIMES, {}),
        ("Time (ns),I,Q", TIMES * 1e9, {}),
        ("t_ps,I,Q", TIMES * 1e12, {"columns": ["I", "Q"]}),
        ("Sample Interval,1.5625e-11\nindex,I,Q", np.arange(300), {}),
        ("# Fs = 64e9\n,I,Q", np.arange(300), {}),
        ("", TIMES, {"warning": "column 0.*clock"}),
    ],
)
def test_a_clock_is_left_out_and_the_rate_is_the_files(tmp_path, header, clock, params):
    assert_loads(table(tmp_path / "x.csv", header, clock, *CODES[:2]), E[:1], **params)


def test_a_clock_is_never_taken_for_a_signal_in_silence(tmp_path):
    path = table(tmp_path / "x.csv", "Time,Ampl", TIMES, CODES[0])
    assert_loads(path, CODES[:1], warning="one real column beside the time column")
    with pytest.warns(FlowpasWarning, match="rises like a clock"):
        loading(path, columns=[0, 1]).check()
    assert_loads(np.vstack([CODES, TIMES]), warning="column 4.*clock")


@pytest.mark.parametrize("later", [TIMES[:100], TIMES[200:] + 1 / 64e9])
def test_times_that_jump_are_refused(tmp_path, later):
    path = table(tmp_path / "x.csv", "Time,I,Q", np.append(TIMES[:200], later), *CODES[:2])
    assert_refused(path, "time jumps.*item 200")


def test_a_rate_that_disagrees_or_is_missing_is_named(tmp_path):
    np.savez(tmp_path / "x.npz", E=E, Fs=64e9)
    assert_loads(tmp_path / "x.npz", sample_rate=80, warning="given 80 GS/s.*'Fs'.*64 GS/s")
    assert_loads(tmp_path / "x.npz", sample_rate=64)
    np.savez(tmp_path / "x.npz", E=E, Fs=64)
    assert_refused(tmp_path / "x.npz", "needs `sample_rate`", sample_rate=None)


def test_an_axis_that_could_be_i_and_q_is_named():
    parts = np.stack([E.real, E.imag])
    with pytest.warns(FlowpasWarning, match=r"earlier with `columns: \[0, 2, 1, 3\]`"):
        loading(parts, sample_rate=64).check()
    assert_loads(parts, columns=[0, 2, 1, 3], sample_rate=64)


@pytest.mark.parametrize(("dtype", "middle"), [("u1", 128), (">u2", 2048), ("f8", 32768)])
def test_unsigned_codes_lose_their_mid_scale(dtype, middle):
    codes = (CODES + middle).astype(dtype)
    assert_loads(codes, sample_rate=64)
    assert_loads(codes, E + middle * (1 + 1j), sample_rate=64, dc_offset=0)


def test_the_mean_is_taken_off_each_lane():
    balanced = np.hstack([E, -E])
    assert_loads(balanced + np.array([[3], [5 - 7j]]), balanced, sample_rate=64, dc_offset="mean")


def test_a_list_of_files_is_joined_whatever_their_formats(tmp_path):
    paths = [tmp_path / name for name in ("xi.csv", "xq.npy", "yi.mat", "yq.csv")]
    table(paths[0], "Time,Ampl", TIMES, CODES[0])
    np.save(paths[1], CODES[1])
    savemat(paths[2], {"trace": CODES[2]})
    table(paths[3], "", CODES[3])
    assert_loads(paths)
    check_block(LoadWaveform(data=paths, baud=32))
    crossed = CODES[:2] + 1j * CODES[2:]
    assert_loads([paths[k] for k in (0, 2, 1, 3)], crossed, warning="names suggest .xi.csv, xq")
    table(paths[3], "", CODES[3, :-1])
    assert_refused(paths, r"'xi.csv' has 300 items and 'yq.csv' 299")
    table(paths[3], "Time,Ampl", 2 * TIMES, CODES[3])
    assert_refused(paths, "at 64 GS/s.*at 32 GS/s")


def test_long_files_in_a_list_stay_in_step(tmp_path):
    bits = np.random.default_rng(1).integers(0, 2, (21, 40_000))
    np.save(tmp_path / "a.npy", bits[:20])
    np.save(tmp_path / "b.npy", bits[20])
    graph = flowpas.Graph().add("bits", "load_bits", data=sorted(tmp_path.iterdir()), channels=21)
    graph.add("kept", "capture").connect("bits -> kept")
    np.testing.assert_array_equal(graph.run().arrays["kept"]["data"], bits)


def test_save_does_not_overwrite_a_file_of_a_list(tmp_path):
    paths = [table(tmp_path / f"{part}.csv", "", CODES[k]) for k, part in enumerate("iq")]
    graph = loading(paths, sample_rate=64).add("copy", "save", path=paths[1])
    with pytest.raises(GraphError, match="scope reads it"):
        graph.connect("scope -> copy").check()


STRUCT_ARRAY = np.array([[(E[0], 64e9), (E[1], 64e9)]], [("E", object), ("fs", object)])


@pytest.mark.parametrize("is_packed", [False, True])
@pytest.mark.parametrize(
    ("contents", "params"),
    [
        ({"rx": {"E": E, "note": "run 3", "Fs": 64e9}}, {}),
        ({"rx": {"E": E, "old": 2 * E}, "Fs": 64e9}, {"variable": "rx.E"}),
        ({"a": {"b": {"X": E[0], "Y": E[1]}, "dt": 1 / 64e9}}, {"variable": ["a.b.X", "a.b.Y"]}),
        ({"Y_payload": E[1], "X_payload": E[0], "t": TIMES}, {}),
        ({"c": cell(E[1], "text", E[0]), "fs": 64e9}, {"variable": ["c{3}", "c.1"]}),
        ({"c": cell(*E), "fs": 64e9}, {"warning": "joins c.1, c.2"}),
        ({"E": E, "rx": {"E": 2 * E}, "fs": 64e9}, {"warning": "takes 'E' .* not 'rx.E'"}),
        ({"s": STRUCT_ARRAY}, {"variable": ["s(1).E", "s(2).E"]}),
    ],
)
def test_matlab_structs_and_cells(tmp_path, contents, params, is_packed):
    savemat(tmp_path / "x.mat", contents, do_compression=is_packed)
    assert_loads(tmp_path / "x.mat", **params)


def test_matlab_4(tmp_path):
    savemat(tmp_path / "x.mat", {"E": E, "Tinterval": 1 / 64e9}, format="4")
    assert_loads(tmp_path / "x.mat")


def test_arrays_that_need_not_belong_together_are_listed(tmp_path):
    savemat(tmp_path / "x.mat", {"rx": {"X": E[0]}, "tx": {"Y": E[1]}})
    assert_refused(tmp_path / "x.mat", r"rx\.X.*tx\.Y.*`variable`")
    assert_refused(tmp_path / "x.mat", "no variable 'x' in 'rx'.*'X'", variable="rx.x")


@pytest.mark.parametrize("suffix", ["mat", "h5"])
def test_a_scopes_channels_come_in_volts_at_their_rate(tmp_path, suffix):
    path, steps = tmp_path / f"x.{suffix}", np.array([[1e-3], [2e-3], [1e-3], [4e-3]])
    facts = [{"XInc": 1 / 64e9, "YInc": step, "YOrg": 0.5} for step in steps[:, 0]]
    if suffix == "mat":
        savemat(
            path, {f"Channel_{k + 1}": {"Data": np.int16(CODES[k]), **facts[k]} for k in range(4)}
        )
    else:
        with h5py.File(path, "w") as file:
            file["Frame/TheFrame"] = np.array((b"DSO", b"1"), [("Model", "S12"), ("Serial", "S12")])
            for k in range(4):
                file[f"Waveforms/Channel {k + 1}/Channel {k + 1}Data"] = np.int16(CODES[k])
                file[f"Waveforms/Channel {k + 1}"].attrs.update(facts[k], XUnits="Second")
    volts = CODES * steps + 0.5
    assert_loads(path, volts[0::2] + 1j * volts[1::2], warning="joins .*1.*2.*3.*4.* in that order")
    group = "Channel_{}" if suffix == "mat" else "/Waveforms/Channel {}"
    assert_loads(path, volts[3:] + 1j * volts[:1], variable=[group.format(4), group.format(1)])


@pytest.mark.parametrize("suffix", ["mat", "h5"])
def test_a_scopes_segments_are_not_taken_for_i_and_q(tmp_path, suffix):
    def saved(data):
        path = tmp_path / f"x.{suffix}"
        facts = {"XInc": 1 / 64e9, "NumSegments": 2, "NumPoints": 300}
        if suffix == "mat":
            savemat(path, {"Channel_1": {"Data": data, **facts}})
        else:
            with h5py.File(path, "w") as file:
                file["Waveforms/Channel 1/Channel 1Data"] = data
                file["Waveforms/Channel 1"].attrs.update(facts)
        return path

    for segments in CODES[:2], CODES[:2].T, CODES[:2].ravel():
        assert_refused(saved(segments), "Data' holds 2 segments")
    assert_loads(saved(CODES[:2]), CODES[1:2], "one real column", columns=1)
    # Segments that have an array each are plain captures.
    assert_loads(saved(CODES[1]), CODES[1:2], "one real column")


def test_matlab_7_3(tmp_path):
    path = tmp_path / "x.mat"

    def put(name, value, kind="double"):
        value = np.atleast_2d(value).T
        if value.dtype.kind == "c":
            value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        file[name] = value
        if kind:
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return file[name].ref

    with h5py.File(path, "w", userblock_size=512) as file:
        put("rx/E", E)
        put("rx/note", np.arange(600, dtype="u2"), "char")
        put("Fs", 64e9)
        put("cube", np.stack([E, 2 * E, 3 * E]))
        lanes = np.array([put("#refs#/a", E[0]), put("#refs#/b", E[1])], h5py.ref_dtype)
        put("c", lanes, "cell")
        put("s/E", lanes, None)
        for name in "rx", "s":
            file[name].attrs["MATLAB_class"] = np.bytes_("struct")
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    for variable in "rx", "rx.E", ["c{1}", "c{2}"], ["s(1).E", "s(2).E"]:
        assert_loads(path, variable=variable)
    cube = loading(path, variable="cube").run().arrays["kept"]["data"]
    np.testing.assert_array_equal(cube, [E, 2 * E, 3 * E])
    path.write_bytes(path.read_bytes()[:2000])
    assert_refused(path, "cut short")


@pytest.mark.parametrize(
    "stored",
    [E, E.T, CODES.T, np.rec.fromarrays([TIMES, *CODES[::-1]], names="time,YQ,YI,XQ,XI")],
)
def test_hdf5_layouts(tmp_path, stored):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("run 1.5/trace", data=stored, compression="gzip")
        file.attrs["sample_rate"] = 64e9
    assert_loads(tmp_path / "x.h5")
    assert_loads(tmp_path / "x.h5", variable="run 1.5.trace")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("link", "link to another file"),
        ("soft", "link, which is not followed"),
        ("external", "stored in other files"),
        ("virtual", "stored in other files"),
        ("hollow", "never written"),
        ("chunky", "shorter chunks"),
        ("loop", "nested more than 32 deep"),
    ],
)
def test_hdf5_stays_within_its_file_and_its_limits(tmp_path, name, message):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["E"] = E
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["link"], file["soft"] = h5py.ExternalLink(other, "E"), h5py.SoftLink("/link")
        file.create_dataset("external", (100, 2), "i2", external=[(other, 0, 400)])
        layout = h5py.VirtualLayout(E.shape, complex)
        layout[:] = h5py.VirtualSource(other, "E", E.shape)
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("hollow", (2**40, 2), "f4", chunks=(1024, 2))
        file.create_dataset("chunky", (2**27, 2), "f4", chunks=(2**27, 1), compression="gzip")
        file["loop/again"] = file.create_group("loop")
    assert_refused(tmp_path / "x.h5", message, variable=name)


def test_a_mat_file_has_limits_on_nesting_and_members(tmp_path):
    path, nested = tmp_path / "x.mat", E
    for _ in range(variables.MAX_DEPTH + 1):
        nested = {"a": nested}
    savemat(path, nested | {"b": {"a": nested}})
    assert_refused(path, "nested more than", variable="b")

    def matrix(kind, rows, name=b"\1\0\1\0x\0\0\0"):
        return struct.pack("<10I", 14, 2**31, 6, 8, kind, 0, 5, 8, rows, 1) + name

    for body, message in [
        (matrix(1, 2**30), "10,000 variables"),
        (matrix(1, 1) + matrix(6, 2**30), "67,108,864"),
        # A type code that would end the process within scipy.
        (matrix(1, 1) + matrix(6, 1) + struct.pack("<IId", 8, 8, 0), "damaged"),
    ]:
        packed = zlib.compress(body)
        header = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed))
        path.write_bytes(header + packed)
        assert_refused(path, message)


@pytest.mark.wide
@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.integers(128, 900), st.integers(0, 255))
def test_a_damaged_struct_is_refused_or_read(tmp_path_factory, place, byte):
    contents = io.BytesIO()
    savemat(contents, {"s": {"c": cell("ab", [], 1.0), "u": {"v": 1}, "E": E[:, :20]}})
    damaged = bytearray(contents.getvalue())
    damaged[place] = byte
    path = tmp_path_factory.getbasetemp() / "damaged.mat"
    path.write_bytes(damaged)
    try:
        loaded = run_block(LoadWaveform(data=path, variable="s.E", baud=32, sample_rate=64))
    except GraphError:
        return
    # Nothing guards the values of a file that is not packed, but one byte spoils only one.
    assert loaded.shape != (1, 2, 20) or not loaded.imag.any() or np.sum(loaded != E[:, :20]) <= 1


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(tmp_path, save):
    path = tmp_path / "x.npz"
    save(path, Q=CODES[1], I=CODES[0], sample_rate=64e9, note="run 3", pickled=np.array([{}]))
    assert_loads(path, E[:1])
    assert_refused(path, "pickled Python", variable="pickled")
    path.write_bytes(path.read_bytes()[:-30])
    assert_refused(path, "cut short")


@pytest.mark.wide
def test_an_npz_file_cannot_inflate_past_its_limit(tmp_path):
    np.savez_compressed(tmp_path / "x.npz", x=np.zeros((2**25 + 1, 2), np.int8))
    assert_refused(tmp_path / "x.npz", "67,108,864")


@pytest.mark.parametrize(
    ("contents", "params"),
    [
        (CODES.T.astype("<i2"), {"dtype": "int16", "polarizations": 2}),
        (CODES.T.astype(">f4"), {"dtype": "float32", "byte_order": "big", "raw_columns": 4}),
        (CODES.astype("i1"), {"dtype": "int8", "raw_columns": 4, "time_axis": "last"}),
        ((CODES.T + 128).astype("u1"), {"dtype": "cu8", "polarizations": 2}),
        (E.T.astype("<c8"), {"dtype": "complex64", "polarizations": 2}),
    ],
)
def test_raw_binary(tmp_path, contents, params):
    path = tmp_path / "x.bin"
    path.write_bytes(b"#42400\n" + contents.tobytes())
    assert_loads(path, header_bytes=7, sample_rate=64, **params)
    assert_refused(path, "no whole number of samples.*`header_bytes`", **params)
    assert_refused(path, "`dtype`")


def recording(folder, contents, datatype, captures=({"core:sample_start": 0},), **more):
    facts = {"datatype": datatype, "sample_rate": 64e9, "num_channels": 2, **more}
    meta = {"global": {f"core:{key}": value for key, value in facts.items()}, "captures": captures}
    (folder / "x.sigmf-meta").write_text(json.dumps(meta))
    (folder / more.get("dataset", "x.sigmf-data")).write_bytes(contents)
    return folder / "x.sigmf-meta"


@pytest.mark.parametrize(
    ("datatype", "dtype", "middle"),
    [("cf32_le", "<f4", 0), ("cf64_be", ">f8", 0), ("ci16_be", ">i2", 0), ("cu8", "u1", 128)],
)
def test_sigmf_opens_by_either_file_and_as_an_archive(tmp_path, datatype, dtype, middle):
    meta = recording(tmp_path, (CODES.T + middle).astype(dtype).tobytes(), datatype)
    with tarfile.open(tmp_path / "x.sigmf", "w") as archive:
        for suffix in "meta", "data":
            archive.add(tmp_path / f"x.sigmf-{suffix}", f"x/x.sigmf-{suffix}")
    for suffix in ".sigmf-meta", ".sigmf-data", ".sigmf":
        assert_loads(meta.with_suffix(suffix))


def test_sigmf_leaves_out_headers_and_trailing_bytes(tmp_path):
    rows = CODES.T.astype("<i2")
    contents = b"abc" + rows[:50].tobytes() + b"defgh" + rows[50:].tobytes() + b"z"
    captures = [{"core:sample_start": 0, "core:header_bytes": 3}]
    captures += [{"core:sample_start": 50, "core:header_bytes": 5}]
    facts = {"dataset": "x.dat", "trailing_bytes": 1, "num_channels": 4}
    assert_loads(recording(tmp_path, contents, "ri16_le", captures, **facts))
    captures[1]["core:global_index"] = 70
    assert_loads(recording(tmp_path, contents, "ri16_le", captures, **facts), warning="are lost")


def test_faults_of_a_sigmf_recording_are_named(tmp_path):
    contents = E.T.astype("<c8").tobytes()
    assert_refused(recording(tmp_path, contents, "cf32"), "core:datatype")
    assert_refused(recording(tmp_path, contents[:-1], "cf32_le"), "cut short")
    assert_refused(recording(tmp_path, contents, "cf32_le", num_channels=0), "num_channels")
    assert_refused(recording(tmp_path, contents, "cf32_le", dataset="./x.dat"), "no folder")
    meta = recording(tmp_path, contents, "cf32_le")
    (tmp_path / "x.sigmf-data").unlink()
    assert_refused(meta, "'x.sigmf-data', is not beside it")


def test_a_sweep_watches_and_ships_every_file(tmp_path):
    meta = recording(tmp_path, E[0].astype("<c8").tobytes(), "cf32_le", num_channels=1)
    np.save(tmp_path / "y.npy", E[1])

    files = [meta, tmp_path / "x.sigmf-data", tmp_path / "y.npy"]

    def task():
        plan = Plan(loading([meta, tmp_path / "y.npy"])._spec)
        identity = Identity(plan, Fingerprints())
        return Task(identity.key, plan.resolved(), identity.code, tuple(map(str, identity.files)))

    first = with_contents(task())
    files[1].write_bytes(E[1].astype("<c8").tobytes())
    assert task().key != first.key
    for file in files:
        file.unlink()
    np.testing.assert_array_equal(run_task(first, 1).result.arrays["kept"]["data"][0], E)


def test_a_rate_that_is_no_simple_ratio_is_left_to_a_clock_recovery():
    assert_loads(E, baud=31.379, sample_rate=80, warning=r"is 0\.\d+ ppm off")
    graph = loading(E, baud=31.379, sample_rate=80).add("rx", "dsp_receiver", gain="known")
    with pytest.raises(GraphError, match="denominator of at most"):
        graph.connect("scope -> rx -> kept").check()


@pytest.mark.parametrize(
    "name",
    [
        "x.h5",
        pytest.param("x.npy", marks=pytest.mark.wide),
        pytest.param("x.npz", marks=pytest.mark.wide),
        pytest.param("x.sigmf-meta", marks=pytest.mark.wide),
    ],
)
def test_long_files_stream(tmp_path, name):
    samples = np.arange(2_000_000, dtype=np.complex64)
    if name == "x.h5":
        with h5py.File(tmp_path / name, "w") as file:
            file.create_dataset("x", data=samples, chunks=(50_000,))
    elif name == "x.npy":
        np.save(tmp_path / name, samples)
    elif name == "x.npz":
        np.savez(tmp_path / name, x=samples)
    else:
        recording(tmp_path, samples.tobytes(), "cf32_le", num_channels=1)
    graph = flowpas.Graph().add("source", "load_symbols", data=tmp_path / name)
    graph.add("copy", "save", path=tmp_path / "y.npy").connect("source -> copy").check()
    tracemalloc.start()
    graph.run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.nbytes / 2
    np.testing.assert_array_equal(np.load(tmp_path / "y.npy").ravel(), samples)
