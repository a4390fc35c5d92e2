import numpy as np

from flowpas import Param
from flowpas.blocks.selection import Metric


class EnergyMoment(Metric):
    """A moment of the energy of both polarizations together."""

    order: float = Param(2.0, gt=1, doc="The power that the energy is raised to.")

    def score(self, symbols: np.ndarray) -> np.ndarray:
        # symbols is (candidates, polarizations, n), and the least score wins.
        energy = np.sum(abs(symbols) ** 2, axis=1)
        return np.mean(energy**self.order, axis=-1)
