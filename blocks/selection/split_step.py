"""The metric that sends each candidate, with its signs, through a coarse model of the link."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from flowpas import Channel, ChannelPlan, Cost, Param
from flowpas.parallel import parallel_map

from ..common.launch import channels_sent
from ..common.link import Link
from ..common.pilot_layout import PilotLayout
from ..common.subcarriers import Dealing
from .candidates import Picks, choice_count, part_count
from .caused_xpm import coupling, neighbours_of
from .coarse_link import KerrSteps, kerr_steps
from .metric import Metric
from .operations import caused_operations
from .search_plans import MAX_AUTO_MEMORY, FullPlan, Plan, ScreenedPlan, Task, screened_steps

#: The pulses' spread, in symbols, beyond which `steps: auto` screens the candidates.
LONG_SPREAD = 64

_STEPS_FOR_SPREAD = 64
_SHORT_LINK_STEPS = 8
_WORK_A_CALL = 1 << 27
_DEFAULT_BEAM = 8


class SplitStepMetric(Metric, name="split_step"):
    """The distortion that a coarse split step leaves, given the signs and the earlier symbols.

        D = sum_n sum_p |r_p(n) - s_p(n)|^2

    s is the `memory` last selected symbols, the candidate, and zeros. r is s after the link
    downstream at the channel's own power and frequency, without noise, other channels or the mean
    nonlinear phase, and after dispersion compensation and the matched filter. The channel's
    subcarriers share one field. Shaper blocks that lie side by side are chosen in turn. With a
    `beam`, the best few sequences of blocks stay open until the end of each codeword. With
    `xpm`, D also has the error that the symbols cause in the transmitter's other channels.

    Where pulses spread over more than 64 symbols, `steps: auto` takes the link to first order in
    the Kerr effect, with fewer steps and a shorter window. The slope of D then ranks the
    candidates, and only the best few are scored in full. Elsewhere it means 8 steps.
    """

    steps: int | Literal["auto"] = Param(
        8, ge=1, le=1000, doc="Kerr steps in each span. `auto` is far cheaper on long links."
    )
    memory: int | None = Param(
        None, ge=0, le=1 << 14, doc="Earlier symbols that count. By default, the pulses' spread."
    )
    beam: int | None = Param(
        None, ge=1, le=256, doc="Sequences that stay open. By default one a state, up to 8."
    )
    phase_window: int | None = Param(
        None, ge=2, le=65_536, doc="The `window` of a carrier recovery, whose work is discounted."
    )
    xpm: bool = Param(False, doc="Also count the XPM that a channel causes in its neighbours.")
    link: str | None = Param(None, doc="The block at the link's end, where there are several.")

    sign_aware = True
    _choose_bypasses_score = True

    def setup(self) -> None:
        link = self._modelled_link(self.link)
        channels = channels_sent(link, self.stream)
        varies = link.varies_with_frequency
        #: Each channel's power and frequency. Those that agree share their tables.
        self._kinds = [(one.power, one.centre if varies else 0.0) for one in channels]

        def steps_of(count: int | Fraction) -> dict[tuple[float, float], KerrSteps]:
            return {
                (power, centre): kerr_steps(link.replace(power=power), count, centre)
                for power, centre in set(self._kinds)
            }

        self._plan: Plan | None = None
        self._steps = steps_of(_SHORT_LINK_STEPS if self.steps == "auto" else self.steps)
        if not any(steps.phases.any() for steps in self._steps.values()):
            # Without a Kerr effect nothing tells the candidates apart.
            return
        centres = [centre for _, centre in self._kinds]
        ends = {min(centres), max(centres)}
        spread = max(kerr_steps(link, _STEPS_FOR_SPREAD, centre).spread() for centre in ends)
        is_screened = self.steps == "auto" and spread > LONG_SPREAD
        if is_screened:
            count = screened_steps(spread, len(link.spans()))
            self._steps = steps_of(min(count, Fraction(_SHORT_LINK_STEPS)))
        self._pilots = [self._pilot_layout(channel) for channel in channels]
        task = Task(
            self.stream,
            Dealing.of(channels[0]),
            self._pilots[0],
            link.rolloff,
            steps=len(self._steps[self._kinds[0]].phases),
            spread=spread,
            memory=self.memory,
            width=self.beam or min(self.stream.states, _DEFAULT_BEAM),
            phase_window=self.phase_window or 0,
        )
        self._plan = ScreenedPlan(task) if is_screened else FullPlan(task)
        if self._plan.forgets:
            self.context.warn(
                f"remembers {MAX_AUTO_MEMORY:,} symbols, but pulses spread over {spread:,} on this "
                "link. Give the metric a `memory`."
            )
        self._plan.check_size()
        self._link, self._neighbours = link, self._neighbours_in(link, channels)

    def _neighbours_in(self, link: Link, plan: ChannelPlan) -> list[tuple[Channel, list[Channel]]]:
        """Each channel with those that its XPM counts in, if it counts."""
        if not self.xpm or len(plan) == 1:
            return []
        if plan[0].subcarriers > 1:
            self.context.warn("leaves out `xpm`, which the metric cannot count on subcarriers.")
            return []
        return [(channel, neighbours_of(link, channel, plan)) for channel in plan]

    def _pilot_layout(self, channel: Channel) -> PilotLayout | None:
        """The pilots that the model has. On one carrier they move all symbols alike."""
        spacing = channel.constellation.pilot_spacing if channel.constellation else None
        if spacing is None or channel.subcarriers == 1:
            return None
        return PilotLayout(spacing, channel.subcarriers, channel.number, self.stream.polarizations)

    def start(self) -> None:
        if not self._plan:
            return
        makers = {kind: self._plan.searches(steps) for kind, steps in self._steps.items()}
        channels = zip(self._kinds, self._pilots, strict=True)
        self._searches = [makers[kind](pilots) for kind, pilots in channels]
        for search, (channel, neighbours) in zip(self._searches, self._neighbours, strict=False):
            lags = search.beam.paths.shape[2]
            search.couple(coupling(self._link, channel, neighbours, self.stream, lags))

    def choose(self, candidates: NDArray[np.int8]) -> Picks:
        channels, _, _, blocks, _ = candidates.shape
        if not self._plan:
            return np.zeros((channels, blocks, part_count(self.stream)), np.intp)
        blocks_a_call = max(_WORK_A_CALL // self._plan.block_work(), 1)

        def search(channel: int) -> Picks:
            return self._searches[channel].choose(candidates[channel], blocks_a_call)

        return np.stack(parallel_map(search, range(channels)))

    def searched_parts(self) -> int:
        return 1

    def _trials(self) -> int:
        return choice_count(self.stream)

    def cost(self) -> Cost:
        if not (plan := self._plan):
            return Cost()
        channels = self.stream.channels
        blocks = channels * self.context.symbols / plan.length
        return Cost(
            blocks * plan.block_seconds(),
            memory=2e7 + len(self._steps) * plan.table_bytes() + channels * plan.channel_bytes(),
            threaded=channels > 1,
        )

    def report(self) -> Mapping[str, Any]:
        if not (plan := self._plan):
            return {"metric_operations": 0}
        report = plan.report()
        if self._neighbours:
            trials = plan.task.width * part_count(self.stream)
            each = caused_operations(plan.framing.held, plan.length, self.stream.polarizations)
            report["metric_operations"] += trials * each
        return report
