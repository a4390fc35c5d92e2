"""Lasers, polarization effects and the transceiver's own noise."""

from .lasers import Laser, LocalOscillator
from .polarization import Pmd, PolarizationRotation
from .transceiver import Quantizer, TransceiverNoise

__all__ = [
    "Laser",
    "LocalOscillator",
    "Pmd",
    "PolarizationRotation",
    "Quantizer",
    "TransceiverNoise",
]
