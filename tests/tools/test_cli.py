import json
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import jsonschema
import pytest
import yaml

import flowpas
from flowpas.language.finding import shipped_folder
from flowpas.result import format_value

SMALL = ["setup2", "--set", "symbols=3000"]


def test_run_prints_each_estimate_with_its_interval(cli):
    status, out, _ = cli("run", *SMALL)
    assert status == 0
    for field in ("snr_db", "air", "ber", "q_db"):
        assert any(f" {field} " in line and "±" in line for line in out.splitlines())


@pytest.mark.parametrize(
    ("value", "half_width", "text"),
    [
        (16.8004, 0.0251, "16.800 ± 0.025"),
        (0.00074, 0.015, "0.001 ± 0.015"),
        (2.5e-5, 4e-6, "2.5e-05 ± 4.0e-06"),
        (0.00028333, 7.5e-5, "0.000283 ± 7.5e-05"),
        (9.1667e-5, 1.2e-4, "9e-05 ± 1.2e-04"),
    ],
)
def test_a_figure_has_the_digits_of_its_interval(value, half_width, text):
    assert format_value(value, half_width) == text


def test_json_is_one_object_with_the_python_api_s_metrics(cli, tmp_path):
    status, out, _ = cli("run", *SMALL, "--json", "--out", tmp_path, "--threads", 1, "--chunk", 500)
    result = json.loads(out)
    assert (status, result["format"]) == (0, 1)
    assert result["metrics"] == flowpas.load("setup2", set={"symbols": 3000}).run().metrics
    assert result["timing"]["fiber"] > 0
    assert result == flowpas.Result.load(tmp_path).to_dict()


def test_check_prints_edges_rates_time_and_memory(cli):
    status, out, _ = cli("check", "setup1")
    assert status == 0
    for text in ("fiber -> rx", "symbols (11, 1, n)", "rate_loss", "expected time", "MB"):
        assert text in out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("shaper.rate=3.1", "--set shaper.rate: shaper"),
        ("shaper.length=901 mapper.dims=2", "901"),
        ("flip.bits=12", "16,777,216 candidates"),
        ("pulse.baud=32e9", "write `32 GBd`"),
        ("launch.power=60dBm", "fiber"),
        ("launch.power=1MW", "ambiguous"),
        ("fiber.span_lenght=3", "Did you mean 'span_length'"),
        ("signs.code_rate=1/2", "signs"),
        ("rx=null", "setup1.yaml:30: snr.received is not connected"),
        ("connect=rx->pulse", "cycle"),
        ("launch.power", "KEY=VALUE"),
        ("launch.power={", "not valid YAML"),
    ],
)
def test_an_impossible_graph_exits_with_2_before_it_runs(cli, change, message):
    status, out, error = cli("run", "setup1", *(f"--set={item}" for item in change.split()))
    assert (status, out) == (2, "")
    assert message in error


def test_a_missing_graph_is_refused(cli):
    status, _, error = cli("run", "setpu1")
    assert status == 2
    assert "Did you mean 'setup1'" in error


def test_a_bad_out_is_refused_before_the_run(cli, write):
    file = write("taken", "keep me")
    for folder in (file, file / "below"):
        status, _, error = cli("run", "setup1", "--set", "symbols=1e9", "--out", folder)
        assert status == 2
        assert "folder" in error
    assert file.read_text() == "keep me"


def test_users_text_does_not_drive_the_terminal(cli):
    status, out, _ = cli("check", *SMALL, "--set", r'description="[red]a[/b] \e[2J"')
    assert status == 0
    assert r"[red]a[/b] \x1b[2J" in out


def test_blocks_lists_and_describes(cli):
    assert "fiber_link" in cli("blocks")[1]
    assert "span_length" in cli("blocks", "FIBER_LINK")[1]
    assert cli("blocks", "fibre_link")[0] == 2


def test_the_block_reference_is_current(cli):
    page = Path(__file__).parents[2] / "docs" / "blocks.md"
    assert cli("blocks", "--markdown")[1] == page.read_text(encoding="utf-8"), "run `make docs`"


def test_init_writes_what_runs_and_never_overwrites(cli, tmp_path):
    assert cli("init", tmp_path)[0] == 0
    assert cli("run", tmp_path / "graph.yaml", "--set", "symbols=2000")[0] == 0
    (tmp_path / "graph.yaml").unlink()
    (tmp_path / "my_blocks.py").write_text("mine")
    assert cli("init", tmp_path)[0] == 2
    assert (tmp_path / "my_blocks.py").read_text() == "mine"
    assert not (tmp_path / "graph.yaml").exists()


def test_draw_writes_svg_png_and_mermaid(cli, tmp_path):
    odd = ["--set", 'a"]<b> $x^$={type: snr}', "--set", 'connect=rx -> a"]<b> $x^$']
    odd += ["--set", 'connect=signs -> a"]<b> $x^$.sent']
    mermaid = cli("draw", "setup2", *odd)[1]
    assert mermaid.startswith("flowchart")
    assert "a#34;#93;#60;b#62;" in mermaid
    assert cli("draw", "setup2", *odd, "--out", tmp_path / "g.svg")[0] == 0
    assert {"fiber", 'a"]<b> $x^$'} <= set(
        ElementTree.parse(tmp_path / "g.svg").getroot().itertext()
    )
    assert cli("draw", "quickstart", "--out", tmp_path / "g.png")[0] == 0
    assert (tmp_path / "g.png").read_bytes().startswith(b"\x89PNG")


def test_what_a_plugin_prints_stays_out_of_the_mermaid_text(cli, write):
    write("loud.py", "print('loaded')")
    graph = write(
        "g.yaml", "{plugins: loud.py, blocks: {a: bit_source, b: capture}, connect: a->b}"
    )
    _, out, error = cli("draw", graph)
    assert (out.splitlines()[0], error) == ("flowchart TD", "loaded\n")


def test_the_schema_takes_a_graph_and_refuses_typos(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema")[1]))
    validator.validate(yaml.safe_load((shipped_folder() / "setup1.yaml").read_bytes()))
    for block in [{"type": "ccdm", "lenght": 9}, {"type": "cdm"}, {"type": "mapper", "dims": 3}]:
        assert not validator.is_valid({"blocks": {"b": block}})


@pytest.mark.wide
def test_the_schema_is_valid_and_takes_every_shipped_graph(cli):
    schema = json.loads(cli("schema")[1])
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for path in shipped_folder().rglob("*.yaml"):
        graph = yaml.safe_load(path.read_text(encoding="utf-8"))
        if "plugins" not in graph:
            validator.validate(graph)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_even_a_block_that_ignores_it_and_leaves_no_partial_file(write, tmp_path):
    plugin = """
        import time
        from flowpas import Sink
        from flowpas.files import atomic_path

        class Stubborn(Sink):
            def work(self, x):
                with atomic_path(self.context.out / "data.bin") as path:
                    path.write_text("half")
                    while True:
                        try:
                            time.sleep(1)
                        except KeyboardInterrupt:
                            pass
    """
    write("stubborn.py", plugin)
    graph = write(
        "g.yaml", "{plugins: stubborn.py, blocks: {a: bit_source, b: stubborn}, connect: a -> b}"
    )
    out = tmp_path / "out"
    command = [sys.executable, "-m", "flowpas", "run", graph, "--out", out]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    try:
        while not any(out.glob(".*partial*")) and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        _, error = process.communicate(timeout=60)
    finally:
        process.kill()
    assert (process.returncode, error) == (1, "Interrupted.\n")
    assert not list(out.iterdir())


def test_verify_passes_auto_steps_and_exposes_too_few(cli):
    status, out, err = cli("run", *SMALL, "--verify", "--json")
    assert (status, err) == (0, "")
    assert 0 < abs(json.loads(out)["verify"]["snr_db_difference"]) < 0.03

    status, out, err = cli("run", *SMALL, "--set", "fiber.steps=3", "--verify", "--json")
    coarse = json.loads(out)
    assert status == 1
    assert "--verify finds the SNR" in err
    assert "--verify finds the SNR" in coarse["warnings"][-1]
    fine = json.loads(cli("run", *SMALL, "--json")[1])
    true_error = coarse["metrics"]["snr"]["snr_db"] - fine["metrics"]["snr"]["snr_db"]
    assert coarse["verify"]["snr_db_error"] == pytest.approx(true_error, rel=0.25)


def test_verify_needs_a_fiber(cli):
    assert cli("run", "examples/awgn", "--verify")[0] == 2
