"""How shaper blocks are laid on the real dimensions of the symbols."""

from .mapper import Mapper, Unmapper, map_amplitudes, unmap_amplitudes

__all__ = ["Mapper", "Unmapper", "map_amplitudes", "unmap_amplitudes"]
