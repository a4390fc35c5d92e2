"""Channel models from symbols to symbols, and the phase noise that they predict."""

from .lowpass import LowpassChannel
from .perturbation import PerturbationChannel
from .phase_noise import PhaseNoise

__all__ = ["LowpassChannel", "PerturbationChannel", "PhaseNoise"]
