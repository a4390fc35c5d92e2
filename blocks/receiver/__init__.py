"""From the optical field back to symbols."""

from .demapper import Demapper
from .dsp_receiver import DspReceiver
from .llr import llrs

__all__ = ["Demapper", "DspReceiver", "llrs"]
