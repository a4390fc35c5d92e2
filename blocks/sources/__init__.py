"""Where the data comes from."""

from .bit_source import BitSource

__all__ = ["BitSource"]
