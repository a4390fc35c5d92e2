from typing import Literal

import numpy as np

from flowpas import Block, Cost, Field, FieldType, GraphError, Param, Symbols, SymbolsType, Waveform
from flowpas.streams import SampledType, SignalType

from ..common.channel_filter import ChannelFilter, channel_of, matched_filter
from ..common.demand import channel_param, picked_rows
from ..common.gain import GainCorrector, GainMethod
from ..common.overlap_save import Series
from ..common.subcarriers import Dealing, Gatherer
from ..common.windows import longest_window, sent_rows

# A gain that is fitted to fewer symbols takes up their noise.
_FEWEST_SYMBOLS = 2048


class DspReceiver(Block):
    """Receive a channel, or all: channel filter, dispersion compensation, matched filter and gain.

    The dispersion to undo is whatever the stream has accumulated. With `gain: least_squares`,
    r = g s is fitted to the `sent` symbols for each polarization, and r is divided by the complex
    g. `phase` is the paper's wording: a mean phase rotation, and the link's known gain. `known`
    applies that gain alone, and needs no `sent`. Estimates span windows of 65,536 symbols, the
    last one taking the tail. Each subcarrier has a gain of its own, and their symbols come out in
    the order in which they were sent. Symbols at the input get the gain only.
    """

    channel: int | Literal["all"] | None = channel_param("`all` receives each of them.")
    gain: GainMethod = Param("least_squares", doc="How the symbols are scaled and turned.")

    batched = True
    field_use = "one"
    #: Its filter passes nothing beyond the channel, so a solver need not give the neighbours.
    is_matched = True

    def setup(self, x: SignalType, sent: SymbolsType | None) -> SymbolsType:
        self._rows = picked_rows(self, x)
        if sent is None and self.gain != "known":
            raise GraphError(
                f"is not given the sent symbols: {self.context.name}.sent is not connected. "
                "Connect them to it, or set `gain: known`."
            )
        output = SymbolsType(
            channels=len(self._rows),
            channel=(x.channel or 0) + self._rows[0],
            polarizations=x.polarizations,
            constellation=x.constellation,
            transient=x.transient,
            fitted_gain=isinstance(x, SymbolsType) and x.fitted_gain,
        )
        self._filter: ChannelFilter | None = None
        #: The subcarriers that it gathers, and that have a gain each.
        self._dealing = Dealing()
        if isinstance(x, SampledType):
            output = self._set_up_filter(x, output)
        dealing = self._dealing if self._filter else Dealing.of(x)
        output = output.replace(
            channel=output.channel if output.channels == 1 else None,
            constellation=output.constellation or (sent.constellation if sent else None),
            transient=max(output.transient, sent.transient if sent else 0),
            fitted_gain=output.fitted_gain or self.gain == "least_squares",
            subcarriers=dealing.subcarriers,
            deal_length=dealing.length,
        )
        self._sent_rows = sent_rows(output, sent) if sent else slice(None)
        return output

    def _set_up_filter(self, x: SampledType, output: SymbolsType) -> SymbolsType:
        channel = channel_of(x, self._rows[0])
        self._filter, self._dealing = matched_filter(x, self._rows), Dealing.of(channel)
        # The channel's baud need not be that by which the field counts its samples.
        rounds = self._filter.ratio / self._dealing.length
        self.produces = rounds.numerator * self._dealing.frame
        self.frame = {"x": rounds.denominator, "sent": self.produces}
        transient = self._filter.transient * channel.subcarriers + self._dealing.frame - 1
        return output.replace(
            channel=channel.number, constellation=channel.constellation, transient=transient
        )

    def cost(self) -> Cost:
        x = self.context.inputs["x"]
        filtering = self._filter.cost(self.context.symbols) if self._filter else Cost()
        # The sent symbols of every channel wait for the sinks while a window fills.
        window = longest_window(self.context.symbols, self.context.outputs["out"].transient)
        waiting = window * 8 * x.lanes[1] * (x.channels + 3 * len(self._rows))
        return Cost(filtering.seconds, filtering.memory + waiting)

    def start(self) -> None:
        fewest = _FEWEST_SYMBOLS * self._dealing.subcarriers
        symbols = max(self.context.symbols, fewest, self._dealing.frame)
        transient = self.context.outputs["out"].transient
        self._corrector = GainCorrector(self.gain, symbols, transient, dealing=self._dealing)
        self._front = Series(self._filter, Gatherer(self._dealing)) if self._filter else Series()

    def work(self, x: Field | Waveform | Symbols, sent: Symbols | None = None) -> Symbols | None:
        symbols = self._front.push(x) if self._filter else x[self._rows]
        sent = None if sent is None else sent[self._sent_rows]
        return self._corrector.push(self._scaled(symbols), sent)

    def flush(self) -> Symbols | None:
        return self._corrector.flush(self._scaled(self._front.flush()))

    def _scaled(self, symbols: Symbols | None) -> Symbols | None:
        """Without the link's known gain."""
        x = self.context.inputs["x"]
        if symbols is None or not isinstance(x, FieldType):
            return symbols
        channels = [x.plan[row] for row in self._rows]
        gains = [one.power / x.polarizations / one.symbol_energy.value or 1.0 for one in channels]
        return symbols * np.power(gains, -0.5).astype(np.float32)[:, None, None]
