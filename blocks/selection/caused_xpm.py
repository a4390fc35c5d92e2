"""The distortion that a channel's symbols cause in its neighbours, by cross-phase modulation.

A neighbour's symbol turns by the energy filter h applied to (3 P I + S . sigma) / 2, where P and S
are the Stokes parameters of the symbols here. Over its own random symbols, its squared error is

    2 (gamma power / 2)^2  sum_n  9/4 (h * (P - mean P))(n)^2  +  1/4 |(h * S)(n)|^2,

which is a quadratic form in P and S, with the autocorrelation of h.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowpas import Channel, ChannelPlan, MappedAmplitudesType

from ..common.energy_filter import check_between, filter_between
from ..common.link import Link

#: A neighbour's share falls as one over its distance, and the nearest ones decide the form.
NEIGHBOURS = 8


class Coupling(NamedTuple):
    """For points on the grid of odd integers. With no lags, nothing counts."""

    #: Of a product of two powers, by their lag.
    weights: NDArray[np.float32]
    #: The weight of S, which turns the polarization, over that of P.
    turning_share: float
    mean_power: float


NO_COUPLING = Coupling(np.zeros(0, np.float32), 0.0, 0.0)


def neighbours_of(link: Link, source: Channel, channels: ChannelPlan) -> list[Channel]:
    others = [one for one in channels if one is not source]
    nearest = sorted(others, key=lambda one: abs(one.centre - source.centre))[:NEIGHBOURS]
    for one in nearest:
        check_between(link, one, source)
    return nearest


def coupling(
    link: Link, source: Channel, neighbours: list[Channel], stream: MappedAmplitudesType, lags: int
) -> Coupling:
    """For squared errors in units of a symbol's mean energy."""
    correlation = np.zeros(lags)
    for neighbour in neighbours:
        xpm = filter_between(link, neighbour, source)
        turns = xpm.gamma * source.power / stream.polarizations * xpm.coefficients
        spectrum = np.fft.rfft(turns, 2 * (len(turns) + lags))
        correlation += np.fft.irfft(abs(spectrum) ** 2)[:lags]
    # Each pair of symbols stands for both of its orders.
    correlation[1:] *= 2
    # A lone polarization turns by 2 h * P.
    factor, turning_share = (4.0, 0.0) if stream.polarizations == 1 else (9 / 2, 1 / 9)
    energy = stream.constellation.energy
    weights = (factor * correlation / energy**2).astype(np.float32)
    return Coupling(weights, turning_share, stream.polarizations * energy)
