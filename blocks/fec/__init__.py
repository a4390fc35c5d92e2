"""Forward error correction: LDPC codes, and the signs that carry their parity."""

from .code import LdpcCode
from .construction import ldpc_code
from .decoder import LdpcDecoder
from .files import load_code
from .signs import FecSigns

__all__ = ["FecSigns", "LdpcCode", "LdpcDecoder", "ldpc_code", "load_code"]
