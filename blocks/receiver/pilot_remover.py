import dataclasses
import math

import numpy as np

from flowpas import Block, GraphError, Symbols, SymbolsType


class PilotRemover(Block):
    """Drop the pilots that `pilot_inserter` added. The stream remembers their cost for `air`."""

    batched = True
    last_frame = "short"

    def setup(self, symbols: SymbolsType) -> SymbolsType:
        known = symbols.constellation
        if known is None or known.pilot_spacing is None:
            raise GraphError("gets no pilots. Add a pilot_inserter upstream, or remove this block.")
        self._spacing = known.pilot_spacing
        self.frame, self.produces = self._spacing, self._spacing - 1
        return symbols.replace(
            constellation=dataclasses.replace(known, pilot_spacing=None),
            transient=math.ceil(symbols.transient / self._spacing) * (self._spacing - 1),
        )

    def work(self, symbols: Symbols) -> Symbols:
        return np.delete(symbols, slice(None, None, self._spacing), axis=-1)
