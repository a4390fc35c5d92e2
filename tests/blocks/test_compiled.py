import subprocess
import sys

SCRIPT = """
import sys
from flowpas.blocks.shaping import EssCode
print(*EssCode(16, 4, 2).encode([1, 0]), "numba.np.arraymath" in sys.modules)
"""


def test_a_cached_kernel_runs_without_loading_the_compiler():
    for _ in range(2):
        output = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    assert output.split() == ["1", "1", "3", "1", "False"]
