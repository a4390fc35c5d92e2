"""From the optical field back to symbols."""

from .dsp_receiver import DspReceiver
from .llr import llrs

__all__ = ["DspReceiver", "llrs"]
