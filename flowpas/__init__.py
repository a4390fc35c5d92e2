"""Flowgraphs for probabilistic amplitude shaping over optical fiber."""

from pathlib import Path as _Path

# In a checkout, blocks/, tools/ and graphs/ lie beside this package instead of inside it.
if not (_Path(__file__).parent / "blocks").is_dir():
    __path__.append(str(_Path(__file__).parent.parent))

from .errors import GraphError

__all__ = ["GraphError"]
