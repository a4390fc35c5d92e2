"""What the fibers and the models that stand for them are told of the glass."""

from typing import Literal

from flowpas import Param

from .link import Span
from .link_blocks import LinkBlock
from .loading import USUAL_RAMAN


class FiberParameters(LinkBlock, abstract=True):
    """A block with one kind of fiber. Its length and loss are the block's to declare."""

    dispersion: float = Param(17, unit="ps/nm/km", ge=-1000, le=1000, doc="Dispersion (D).")
    dispersion_slope: float | None = Param(
        None, unit="ps/nm^2/km", ge=-10, le=10, doc="The slope of D. Without it, beta3 is zero."
    )
    gamma: float = Param(1.3, unit="/W/km", ge=0, le=1e4, doc="Nonlinear coefficient.")
    kerr: Literal["manakov", "scalar"] = Param(
        "manakov", doc="The Kerr phase is 8/9 gamma, or gamma, times the total power."
    )
    raman: float | None = Param(
        None,
        unit="/W/km/THz",
        ge=0,
        le=1e4,
        doc=f"The slope of the Raman gain between channels, such as {USUAL_RAMAN}. Without it, it "
        "is 0, and a comb that it would tilt by over 0.5 dB draws a warning.",
    )

    def span_with(self, length: float, loss: float) -> Span:
        return Span(
            length=length,
            loss=loss,
            dispersion=self.dispersion,
            dispersion_slope=self.dispersion_slope,
            gamma=self.gamma,
            kerr=self.kerr,
            raman=self.raman or 0.0,
        )
