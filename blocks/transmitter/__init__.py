"""From symbols to an optical field, and noise."""

from .awgn import Awgn
from .pulse_shaper import PulseShaper
from .wdm_launch import WdmLaunch

__all__ = ["Awgn", "PulseShaper", "WdmLaunch"]
