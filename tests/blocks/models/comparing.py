"""A channel model beside the blocks that it stands for."""

import numpy as np

from flowpas import Sink, Symbols


class Aligned(Sink, abstract=True):
    """Keeps the instants at which both have settled."""

    def start(self):
        self.pieces = []

    def work(self, modelled: Symbols, received: Symbols, sent: Symbols) -> None:
        row = self.context.inputs["modelled"].channel
        self.pieces.append(np.stack([modelled[0], received[0], sent[row]]))

    def result(self):
        return {"symbols": np.concatenate(self.pieces, axis=-1)}


def beside_the_fiber(graph):
    """What a graph's `model` and its `rx` give, and what was sent: (3, polarizations, n)."""
    graph.add("both", Aligned).connect("signs -> model -> both").connect("rx -> both.received")
    return graph.connect("signs -> both.sent").run().arrays["both"]["symbols"].astype(complex)
