"""Amplitude shaping: from bits to amplitudes 1, 3, 5..., and candidates for selection."""

from .alphabet import maxwell_boltzmann
from .bess import BessCode
from .block_shapers import Bess, Ccdm, Ess, Kess
from .ccdm import CcdmCode
from .deshaper import Deshaper
from .ess import EssCode, KessCode
from .flipping import FlippingBits
from .independent_shapers import Ideal, Uniform
from .shaper import Shaper

__all__ = [
    "Bess",
    "BessCode",
    "Ccdm",
    "CcdmCode",
    "Deshaper",
    "Ess",
    "EssCode",
    "FlippingBits",
    "Ideal",
    "Kess",
    "KessCode",
    "Shaper",
    "Uniform",
    "maxwell_boltzmann",
]
