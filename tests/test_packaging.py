import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("flowpas", "blocks", "tools", "graphs")


def source_files(folder):
    files = (ROOT / folder).rglob("*")
    return [path for path in files if path.is_file() and "__pycache__" not in path.parts]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The contents of a wheel, built from a copy of the checkout."""
    work = tmp_path_factory.mktemp("wheel")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, work / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, work)
    build = [sys.executable, "-P", "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(build, cwd=work, check=True, capture_output=True)
    with zipfile.ZipFile(next(work.glob("dist/*.whl"))) as wheel:
        wheel.extractall(work / "site")
    return work / "site"


@pytest.mark.wide
def test_the_wheel_holds_every_module_and_graph_under_one_name(installed):
    assert [path.name for path in installed.iterdir() if path.suffix != ".dist-info"] == ["flowpas"]
    for folder in FOLDERS:
        base = installed if folder == "flowpas" else installed / "flowpas"
        missing = [
            path for path in source_files(folder) if not (base / path.relative_to(ROOT)).exists()
        ]
        assert not missing


@pytest.mark.wide
def test_the_wheel_runs_in_a_folder_with_the_user_s_own_blocks_py(installed, tmp_path):
    (tmp_path / "blocks.py").write_text("raise SystemExit('the wrong module')")
    script = (
        "import flowpas; print(flowpas.__file__, flowpas.load('setup2', {'symbols': 999}).run())"
    )
    environment = {**os.environ, "PYTHONPATH": str(installed)}
    output = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    assert str(installed) in output
    assert "snr.symbols = 999" in output


@pytest.mark.wide
def test_check_needs_no_compiler_or_plotting():
    script = "import sys, flowpas; flowpas.load('setup1').check(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numba", "matplotlib", "scipy", "h5py"} & set(loaded)
