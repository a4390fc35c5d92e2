"""Your own blocks. A class's name, in snake case, is its `type` in a graph."""

import numpy as np

from flowpas import Block, Param, Waveform


class Clipper(Block):
    """Limit each sample's magnitude and keep its phase."""

    level: float = Param(2.0, gt=0, doc="Largest magnitude. The waveform's RMS is 1.")

    def work(self, x: Waveform) -> Waveform:
        # x is a chunk of shape (channels, polarizations, samples).
        return x * (self.level / np.maximum(abs(x), self.level))
