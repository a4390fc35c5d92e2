import os
import subprocess
import sys

import pytest

# Each starts several processes.
pytestmark = pytest.mark.wide

SCRIPT = """
import sys
from flowpas.blocks.shaping import EssCode
print(*EssCode(16, 4, 2).encode([1, 0]), "numba.np.arraymath" in sys.modules)
"""


def test_a_cached_kernel_runs_without_loading_the_compiler():
    for _ in range(2):
        output = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    assert output.split() == ["1", "1", "3", "1", "False"]


KERNEL = """
from flowpas.blocks.common.compiled import compiled
from ..other.terms import term

@compiled
def kernel():
    return term()
"""
TERMS = """
from flowpas.blocks.common.compiled import compiled
from .constants import (
    VALUE,
)

@compiled
def term():
    return VALUE
"""


@pytest.fixture(params=["FLOWPAS_CACHE", "NUMBA_CACHE_DIR"])
def run_kernel(request, write, tmp_path):
    """Runs a kernel that takes a constant from two imports away, in another package."""
    write("lab/stage/kernels.py", KERNEL)
    write("lab/other/terms.py", TERMS)
    write("lab/other/constants.py", "VALUE = 1")

    def run(before=""):
        script = f"{before}\nfrom lab.stage.kernels import kernel; print(kernel())"
        environment = {**os.environ, request.param: str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", script]
        return int(subprocess.check_output(command, cwd=tmp_path, env=environment))

    return run


def test_an_edit_to_anything_that_a_kernel_imports_recompiles_it(run_kernel, write):
    assert run_kernel() == 1
    write("lab/other/constants.py", "VALUE = 2")
    assert run_kernel() == 2


@pytest.mark.parametrize("run_kernel", ["FLOWPAS_CACHE"], indirect=True)
def test_a_full_disk_or_a_damaged_cache_only_costs_a_compilation(run_kernel, tmp_path):
    pytest.importorskip("resource")
    assert run_kernel("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))") == 1
    assert not list(tmp_path.rglob("*.nbc"))
    assert run_kernel() == 1
    for pattern in ("*.nbi", "*.nbc"):
        files = list(tmp_path.rglob(pattern))
        for path in files:
            path.write_bytes(b"")
        assert run_kernel() == 1
        assert len(files) == 2
        assert all(path.stat().st_size for path in files)
