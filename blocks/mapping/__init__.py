"""How shaper blocks are laid on the real dimensions of the symbols."""

from .mapper import Mapper, map_amplitudes, unmap_amplitudes

__all__ = ["Mapper", "map_amplitudes", "unmap_amplitudes"]
