"""The split step's windows on subcarriers that have pilots.

Each subcarrier's pilots delay its data at instants of its own. A model without them would pair
the wrong symbols across the subcarriers, so here every block gets tables of its own.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..common.pilot_layout import PilotLayout
from .lane_link import LaneLink, in_turns
from .subcarrier_link import Framing, SubcarrierLink


def tables_with_pilots(
    link: SubcarrierLink, tables: LaneLink, framing: Framing, layout: PilotLayout, block: int
) -> LaneLink:
    """One channel's tables for its block of this number."""
    assert tables.subcarriers is not None
    start, places, pilots = among_pilots(framing, layout, link.size, block)
    memory = np.append(np.flatnonzero(pilots[0]), places[: framing.held])
    return tables._replace(
        memory_means=in_turns(link.occupied_phases(memory))[None],
        block_means=in_turns(link.occupied_phases(np.append(memory, places)))[None],
        subcarriers=tables.subcarriers._replace(
            places=places[None],
            starts=np.array([start], np.intp),
            period_time=0,
            pilots=pilots * np.float32(math.sqrt(tables.mean_energy / link.polarizations)),
        ),
    )


def among_pilots(
    framing: Framing, layout: PilotLayout, size: int, block: int
) -> tuple[int, NDArray[np.intp], NDArray[np.complex64]]:
    """A block's `Framing.start` and `Framing.places`, and the pilots in its `size` rows."""
    start = framing.start(block) * layout.spacing // (layout.spacing - 1)
    times, owners = framing.times(block)
    places = (_instants(layout, times, owners) - start) * layout.subcarriers + owners
    return start, places, layout.laid_out(start * layout.subcarriers, size)


def _instants(
    layout: PilotLayout, times: NDArray[np.intp], owners: NDArray[np.intp]
) -> NDArray[np.intp]:
    """When data symbols are sent, given their times without pilots."""
    spacing, count = layout.spacing, layout.subcarriers
    rounds, within = np.divmod(times, spacing - 1)
    first, covered = int(rounds.min()), int(np.ptp(rounds)) + 1
    places, _ = layout.within(first * spacing * count, covered * spacing * count)
    instants, pilot_owners = np.divmod(places, count)
    pilot_at = np.empty((covered, count), np.intp)
    pilot_at[instants // spacing, pilot_owners] = instants % spacing
    return rounds * spacing + within + (within >= pilot_at[rounds - first, owners])
