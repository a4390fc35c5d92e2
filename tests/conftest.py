import statistics
import sys
import textwrap
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

import flowpas
from flowpas.sweep.pools import LocalPool, OwnProcess

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_terminal_summary(terminalreporter):
    """Sum up each trial. The manual quotes these lines."""
    trials = {}
    for report in terminalreporter.getreports("passed") + terminalreporter.getreports("failed"):
        for name, error in report.user_properties:
            trials.setdefault(name, []).append(abs(error))
    for name, errors in sorted(trials.items()):
        terminalreporter.line(
            f"{name}: {len(errors)} cases, {statistics.median(errors):.3f} dB in the median, "
            f"{max(errors):.3f} dB at most"
        )


@pytest.fixture
def trial(request):
    """Enter an error in dB under a trial's name, and return its size."""

    def enter(name, error):
        request.node.user_properties.append((name, float(error)))
        return abs(error)

    return enter


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip(f"the reference data in {folder} is absent")
    return folder


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command in this process. Returns its status, standard output and standard error."""
    from flowpas.tools import cli

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["flowpas", *map(str, arguments)])
        monkeypatch.setattr(cli, "stop_promptly", lambda: None)
        with warnings.catch_warnings(action="always"), pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code or 0, *capsys.readouterr()

    return run


@pytest.fixture
def own_process(monkeypatch):
    """Do a sweep's runs in this process, since a worker takes seconds to start."""
    monkeypatch.setattr(LocalPool, "submit", OwnProcess.submit)
    monkeypatch.setattr(LocalPool, "close", OwnProcess.close)


@pytest.fixture
def write(tmp_path):
    """Write a file in the test's folder, and return its path."""

    def write_file(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write_file


@pytest.fixture
def awgn_graph():
    """Uniform 16-QAM through noise at 15 dB."""
    return flowpas.load(
        {
            "symbols": 20_000,
            "vars": {"channels": 1},
            "blocks": {
                "bits": {"type": "bit_source", "channels": "$channels"},
                "shaper": {"type": "uniform", "qam": 16},
                "mapper": {"type": "mapper", "dims": 1, "polarizations": 1},
                "sign_bits": {"type": "bit_source", "channels": "$channels"},
                "signs": {"type": "fec_signs", "code_rate": "3/4"},
                "noise": {"type": "awgn", "snr": 15},
                "snr": "snr",
                "air": "air",
                "ber": "ber",
            },
            "connect": [
                "bits -> shaper -> mapper -> signs -> noise -> snr, air, ber",
                "sign_bits -> signs.bits",
                "signs -> snr.sent, air.sent, ber.sent",
            ],
        }
    )
