"""Fiber, amplifiers and noise."""

from ..link import Amplifier, Span
from .solver import propagate

__all__ = ["Amplifier", "Span", "propagate"]
