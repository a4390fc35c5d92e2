"""The coupled-band solver's plan for a link."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError
from flowpas.parallel import thread_count

from ..link import Amplifier, Span
from .band_errors import GROWTH, BandErrors
from .band_plan import BandTiling, Comb
from .band_tables import Coupling
from .delayed import DelayedStream, Samples
from .sections import STEP_LENGTHS, split_link

#: The most steps that a span of coupled bands may take.
MAX_BAND_STEPS = 10_000
_SECONDS_A_STEP = 1.2e-9
_SECONDS_A_NEIGHBOUR = 0.02e-9
# The widest vectors, which decide the size of a frame.
_LANES = 16


class CoupledBands:
    """How a comb goes through a link. Making one is quick, and loads no compiled code.

    `errors` describes the whole link, of which `elements` may be a part.
    """

    def __init__(
        self,
        elements: Sequence[Span | Amplifier],
        comb: Comb,
        steps: int | Literal["auto"],
        errors: BandErrors | None = None,
    ) -> None:
        self.comb = comb
        enough = (errors or BandErrors(elements, comb)).steps(elements, comb.power)
        #: For each span.
        self.steps = (
            enough if steps == "auto" else [min(steps, steps if count else 1) for count in enough]
        )
        self.steps = [max(count, 1) for count in self.steps]
        if max(self.steps) > MAX_BAND_STEPS:
            raise GraphError(
                f"would take {max(self.steps):,} steps a span, and the limit for coupled bands is "
                f"{MAX_BAND_STEPS:,}. Lower `steps` or the power, or use `solver: full_field`.",
                param="steps",
            )
        #: A warning about a hand-set count, or None.
        self.doubt = None
        if steps != "auto" and 2 * steps < max(enough):
            self.doubt = (
                f"`steps: {steps}` is far too few for these channels and this power, so the SNR "
                f"will be wrong. Use `steps: auto`, which takes {max(enough)}."
            )
        self.sections = split_link(elements, self.steps, comb.wavelength, GROWTH)
        self.tiling = BandTiling.fastest(self.sections, comb)

    def stream(self, rng: np.random.Generator) -> DelayedStream:
        """A new stream of (bands x polarizations, samples), whose noise is drawn from `rng`."""
        from .band_stream import BandStream

        keys = rng.integers(2**63, size=len(self.sections)).tolist()
        return BandStream(self.sections, keys, self.tiling)

    def run_periodic(self, bands: NDArray[np.complexfloating], rng: np.random.Generator) -> Samples:
        """Propagate one period of a field that is (bands, polarizations, samples)."""
        stream = self.stream(rng)
        margin = stream.delay
        rows = bands.reshape(-1, bands.shape[-1]).astype(np.complex64)
        repeated = np.pad(rows, ((0, 0), (margin, margin)), mode="wrap")
        output = np.concatenate([stream.push(repeated), stream.flush()], axis=1)
        return output[:, margin:-margin].reshape(bands.shape)

    def _couplings(self) -> list[tuple[Coupling, int]]:
        """Of each kind of span with a Kerr effect, and its steps."""
        kinds = {id(section.gaps): section for section in self.sections if section.weights.any()}
        size = self.tiling.size
        return [(Coupling(self.comb, one, size), len(one.extents)) for one in kinds.values()]

    @property
    def _delay(self) -> int:
        kinds = {id(section.gaps): section for section in self.sections}
        renewals = {
            kind: sum(step.renews for step in self.tiling.steps(section))
            for kind, section in kinds.items()
        }
        return self.tiling.guard * sum(renewals[id(section.gaps)] for section in self.sections)

    def seconds(self, samples: float) -> float:
        """The time on one core for this many samples of each band, roughly."""
        comb, tiling = self.comb, self.tiling
        reach = max((float(one.reach.mean()) for one, _ in self._couplings()), default=0.0)
        each = _SECONDS_A_STEP + _SECONDS_A_NEIGHBOUR * min(2 * reach, comb.channels)
        frame = tiling.hop * _LANES // comb.polarizations
        whole = math.ceil((samples + self._delay) / frame) * frame
        return each * tiling.cost(self.sections) * whole * comb.channels * comb.polarizations

    def memory(self) -> float:
        """Bytes of tables and state, roughly."""
        comb, size = self.comb, self.tiling.size
        filters = sum(one.entries * min(steps, STEP_LENGTHS) for one, steps in self._couplings())
        kinds = {id(section.gaps): len(section.gaps) for section in self.sections}
        responses = sum(min(gaps, 4 * STEP_LENGTHS) for gaps in kinds.values()) * size
        # A frame is held as tiles and drives, and as input and output that wait.
        frames = 5 * thread_count() * _LANES * size
        carried = 2 * self._delay * comb.polarizations
        return 8 * (filters + comb.channels * (responses + frames + carried)) + 30e6
