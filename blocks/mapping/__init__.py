"""How shaper blocks are laid on the real dimensions of the symbols."""

from .mapper import Mapper, map_amplitudes, unmap_amplitudes
from .unmapper import Unmapper

__all__ = ["Mapper", "Unmapper", "map_amplitudes", "unmap_amplitudes"]
