"""What the channel models share: the link's parameters, the launch, the ASE and the gain."""

import math

import numpy as np
from numpy.typing import NDArray

from flowpas import Channel, ChannelPlan, GraphError, Param, Symbols, SymbolsType

from ..common.bands import overlap_warning
from ..common.demand import channel_param, picked_row
from ..common.fiber_parameters import FiberParameters
from ..common.gain import GainCorrector, GainMethod
from ..common.launch import POWER_DOC, Launch
from ..common.lead_in import LeadIn
from ..common.link import Amplifier, Link, Span, check_tilts
from ..common.loading import loaded_from, raman_warning
from ..common.overlap_save import OverlapSave, joined
from ..common.windows import mean_power
from .neighbourhood import Neighbourhood

#: In dB.
_MOST_SPAN_LOSS = 200
#: In dBm.
_LEAST_POWER, _MOST_POWER = -100, 60
# Up to this phase x, in rad, the gain of 1 + j x is under 0.2 dB.
_SMALL_PHASE = 0.2


class ChannelModel(FiberParameters, Launch, abstract=True):
    """A block that stands for pulse shaper, launch, fiber link and receiver at once."""

    baud: float = Param(unit="GBd", ge=0.001, le=10_000, doc="Symbol rate.")
    rolloff: float = Param(0.1, ge=0, le=1, doc="Excess bandwidth.")
    power: float | list[float] = Param(
        0, unit="dBm", ge=_LEAST_POWER, le=_MOST_POWER, doc=POWER_DOC
    )
    spans: int = Param(1, ge=1, le=2000, doc="Number of spans.")
    span_length: float = Param(80, unit="km", gt=0, le=20_000, doc="Length of each span.")
    loss: float = Param(0.2, unit="dB/km", ge=0, le=100, doc="Attenuation (alpha).")
    noise_figure: float = Param(5, unit="dB", ge=0, le=60, doc="Each amplifier's noise figure (F).")
    ase: bool = Param(True, doc="Whether the amplifiers add noise.")
    channel: int | None = channel_param()
    xpm_channels: int | None = Param(
        None, ge=0, doc="Channels on either side that cause XPM. By default all."
    )
    gain: GainMethod = Param(
        "least_squares",
        doc="Divide by the mean complex gain, undo the mean phase only, or leave both.",
    )
    first_order: bool = Param(
        False, doc="Keep 1 + j x in place of exp(j x). It holds only at a small mean phase."
    )

    last_frame = "short"
    field_use = "one"

    _plan = ChannelPlan()

    def reach(self) -> int:
        """Symbols on either side that an output depends on. It refuses what is too large."""
        raise NotImplementedError

    def make_stream(self) -> OverlapSave:
        """From all channels' symbols to two rows: the distorted channel, and it as it was sent."""
        raise NotImplementedError

    @property
    def span(self) -> Span:
        return self.span_with(self.span_length, self.loss)

    @property
    def _amplifier(self) -> Amplifier:
        noise_figure = self.noise_figure if self.ase else None
        return Amplifier(
            gain=self.loss * self.span_length, noise_figure=noise_figure, undoes="span"
        )

    def extend_link(self, link: Link) -> Link:
        # The block ends in a receiver, so no link runs through it.
        link = Link(
            baud=self.baud * 1e9,
            rolloff=self.rolloff,
            spacing=self.least_spacing,
            wavelength=self.wavelength * 1e-9,
            power=None if self.power_offsets else self.watts,
            elements=(self.span, self._amplifier) * self.spans,
        )
        return loaded_from(link.carrying(self._plan)) if self._plan else link

    def setup(self, symbols: SymbolsType) -> SymbolsType:
        if self._amplifier.gain > _MOST_SPAN_LOSS:
            raise GraphError(
                f"loses {self._amplifier.gain:.0f} dB in a span, and the limit is "
                f"{_MOST_SPAN_LOSS} dB. Check the length and the loss.",
                param="span_length",
            )
        self._plan = self._plan_for(symbols)
        if overlap := overlap_warning(
            self._plan, "but the model leaves out their linear crosstalk"
        ):
            self.context.warn(overlap)
        row = picked_row(self, symbols)
        link = self.extend_link(Link())
        check_tilts(link.elements)
        if warning := raman_warning(self.raman, link):
            self.context.warn(warning)
        self.comb = Neighbourhood.around(link, symbols, row, self.xpm_channels)
        if self.first_order:
            self._warn_of_a_large_phase()
        self._lead_in = LeadIn(symbols)
        self.frame = self._lead_in.frame
        return symbols.replace(
            channels=1,
            channel=(symbols.channel or 0) + row,
            transient=symbols.transient + self.reach(),
            fitted_gain=self.gain == "least_squares",
        )

    def _plan_for(self, symbols: SymbolsType) -> ChannelPlan:
        like = Channel(
            offset=0,
            power=0,
            baud=self.baud * 1e9,
            rolloff=self.rolloff,
            constellation=symbols.constellation,
        )
        first = symbols.channel or 0
        plan = self.launched([like.replace(number=first + row) for row in range(symbols.channels)])
        for level in np.add(self.power, self.power_offsets or [0]):
            if not _LEAST_POWER <= level <= _MOST_POWER:
                raise GraphError(
                    f"would launch a channel at {level:g} dBm, and the limits are {_LEAST_POWER} "
                    f"and {_MOST_POWER} dBm. Check `power` and `power_offsets`.",
                    param="power_offsets",
                )
        return plan

    def _warn_of_a_large_phase(self) -> None:
        comb = self.comb
        watts = sum(comb.channels[row].power for row in comb.rows) * (1 + 1 / comb.polarizations)
        phase = self.span.kerr_coefficient * self.spans * self.span.effective_length * watts
        if phase > _SMALL_PHASE:
            self.context.warn(
                f"has a mean phase of about {phase:.2g} rad, which `first_order` turns into a "
                "gain that the fiber does not have. Leave it out, or lower the power."
            )

    def start(self) -> None:
        self._stream = self.make_stream()
        transient = self.context.outputs["out"].transient
        self._corrector = GainCorrector(self.gain, self.context.symbols, transient)
        #: The power in W of a received symbol of unit energy, known before any window is distorted.
        self.unit_power = 0.0

    def work(self, symbols: Symbols) -> Symbols | None:
        return self._receive(self._launch(self._lead_in.push(symbols)))

    def flush(self) -> Symbols | None:
        return joined(
            self._receive(self._launch(self._lead_in.flush())),
            self._receive(self._stream.flush()),
            self._corrector.flush(),
        )

    def _launch(self, symbols: Symbols | None) -> Symbols | None:
        if symbols is None:
            return None
        if not self.unit_power:
            comb = self.comb
            self.unit_power = comb.watts / comb.polarizations / (self._lead_in.power or 1.0)
            #: In W, for each channel and polarization.
            self.mean_powers: NDArray[np.float64] = self.unit_power * mean_power(symbols)
            self.mean_powers *= comb.shares[:, None, None]
        return self._stream.push(symbols)

    def _receive(self, pair: Symbols | None) -> Symbols | None:
        if pair is None:
            return None
        received, sent = pair[:1], pair[1:]
        if self.ase:
            link = self.comb.link
            amplifier = link.elements[-1]
            assert isinstance(amplifier, Amplifier)
            density = self.spans * amplifier.noise_densities(link.wavelength, self.comb.centre)
            deviation = math.sqrt(density * self.baud * 1e9 / self.unit_power)
            received = received + deviation * self.noise(received.shape)
        return self._corrector.push(received, sent)
