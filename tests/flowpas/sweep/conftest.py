import pytest

PLUGIN = '''
    import os
    import time
    from pathlib import Path

    import numpy as np
    from offsets import OFFSET

    from flowpas import Block, Cost, Param, Sink, Source, Symbols


    class Ones(Source):
        """Logs each start, and claims to be slow."""

        endless = True
        log: str | None = None

        def start(self):
            if self.log:
                with open(self.log, "a") as file:
                    file.write("started\\n")

        def cost(self):
            return Cost(seconds=5)

        def work(self, count) -> Symbols:
            return np.ones((1, 1, count))


    class Channel(Block):
        power: float = Param(0, unit="dBm", le=30)
        nonlinear: float = 0.005
        spans: int = Param(1, ge=1)
        frame_size: int = 100
        pause: float = 0
        fault: str = "none"
        table: Path | None = None

        def setup(self, x):
            self.frame = self.frame_size
            return x

        def start(self):
            time.sleep(self.pause)
            if self.fault == "raise":
                raise ValueError("a bad point")
            if self.fault == "die":
                os._exit(3)

        def work(self, x: Symbols) -> Symbols:
            watts = 10 ** (self.power / 10)
            extra = float(self.table.read_text()) if self.table else 0
            variance = self.spans * (0.01 / watts + self.nonlinear * watts**2) + OFFSET + extra
            return x + np.sqrt(variance) * self.noise(x.shape)
'''
GRAPH = """
    symbols: 4000
    plugins: [toy.py]
    blocks:
      tx: {type: ones}
      channel: {type: channel}
      snr: {type: snr}
    connect:
      - tx -> channel -> snr
      - tx -> snr.sent
"""


@pytest.fixture
def real_workers():
    """For a test that is about the worker processes. The others here start none."""


@pytest.fixture(autouse=True)
def _workers(request):
    if "real_workers" not in request.fixturenames:
        request.getfixturevalue("own_process")


@pytest.fixture
def toy(write):
    """A link with 1 / SNR = 0.01 / P + 0.005 P^2 a span, which is best at 0 dBm."""
    write("toy/offsets.py", "OFFSET = 0\n")
    write("toy/toy.py", PLUGIN)
    return write("toy/toy.yaml", GRAPH)
