"""How long a new process takes to be ready."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from .measure import Row, run_command, seconds

_ROUNDS = 3
_FIRST_KESS_WORD = """
import flowpas
graph = flowpas.load("setup2", set={"shaper.type": "kess"})
graph.check().nodes["shaper"]["block"].encode(0)
"""


def start_up() -> Iterator[Row]:
    """Whole processes: `flowpas check setup1`, and K-ESS of 108 amplitudes up to its first word."""
    checks = [run_command("check", "setup1", changes={})[0] for _ in range(_ROUNDS)]
    yield Row("flowpas check setup1", min(checks), "s")
    with tempfile.TemporaryDirectory() as cache:
        first_word = partial(
            subprocess.run,
            [sys.executable, "-P", "-c", _FIRST_KESS_WORD],
            env={**os.environ, "FLOWPAS_CACHE": cache},
            check=True,
        )
        yield Row("K-ESS, empty cache", seconds(first_word), "s")
        yield Row("K-ESS, warm cache", min(seconds(first_word) for _ in range(_ROUNDS)), "s")
