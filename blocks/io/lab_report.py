"""What the laboratory's receiver found, in figures and in a picture."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..receiver import LabStage
from .pictures import ConstellationPicture

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RANGE_DB = 60


class LabReport(ConstellationPicture, name="lab_report"):
    """What the stages of `parts/lab_receiver.yaml` before it found, as the capture began.

    Gives `delay_symbols`, `offset_ghz`, `clock_ppm`, `skew_ps`, `dispersion_ps_nm` and more. Under
    --out it draws the spectrum, the taps, the phase and the constellation.
    """

    def _warn_without_folder(self) -> None:
        """Its figures are of use without the picture."""

    def _data(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        stages = [block for block in self.context.feeders() if isinstance(block, LabStage)]
        for stage in stages:
            for name, value in stage.findings.items():
                # Several stages may each find a part of one offset or delay.
                found[name] = value + found.get(name, 0) if isinstance(value, float) else value
        if "period_symbols" in found:
            # A pattern that is a moment early has no delay of nearly a whole period.
            found["delay_symbols"] = (found["delay_symbols"] + 1) % found["period_symbols"] - 1
        density = super()._data()
        return found | {"counts": density["counts"], "edges": density["edges"]}

    def _draw(self, figure: "Figure", data: dict[str, Any]) -> None:
        figure.set_size_inches(11, 7.5)
        grid = figure.add_gridspec(2, 1, height_ratios=[2, 3])
        upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        spectrum, taps, phase = upper.subplots(1, 3)
        if "density" in data:
            spectrum.plot(data["frequency"] / 1e9, _decibels(data["density"]), linewidth=0.8)
            spectrum.set(xlabel="Frequency, as captured (GHz)", ylabel="Spectrum (dB)")
        if "taps" in data:
            _draw_taps(taps, data["taps"])
            for row, name in zip(data["phase"], "xy", strict=False):
                phase.plot(1e6 * data["phase_time"], row, linewidth=0.8, label=name)
            phase.set(xlabel="Time (µs)", ylabel="Phase, without the offset (rad)")
            phase.legend(frameon=False, fontsize="small")
        self._draw_density(lower, data)


def _draw_taps(panel: "Axes", taps: np.ndarray) -> None:
    """The power at each delay, over all the polarizations."""
    powers = np.sum(abs(taps) ** 2, axis=0)
    half = max(powers.shape[1] // 2, 1)
    kinds = {
        "Signal": powers[0, :half],
        "Transmitter's image": powers[1, :half],
        "Receiver's image": powers[0, half:],
    }
    times = (np.arange(taps.shape[-1]) - taps.shape[-1] // 2) / 2
    levels = _decibels(np.array([one.sum(axis=0) for one in kinds.values()]))
    for name, level in zip(kinds, levels, strict=True):
        panel.plot(times, np.ma.masked_less(level, -_RANGE_DB), ".-", ms=3, lw=0.6, label=name)
    panel.set(xlabel="Tap (symbols)", ylabel="Power (dB)", ylim=(-_RANGE_DB, 20))
    panel.legend(frameon=False, fontsize="small")


def _decibels(powers: np.ndarray) -> np.ndarray:
    return np.asarray(10 * np.log10(np.maximum(powers / powers.max(), 1e-12)))
