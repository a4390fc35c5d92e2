"""Finding the best value of one parameter with few runs."""

import math
from dataclasses import dataclass

import numpy as np

_MOST_TRIALS = 10
# In dB. With rounding, this stays within 0.2 dB of the best power and 0.01 dB of its SNR.
_POWER_TOLERANCE = 0.15
_SHARE_OF_RANGE = 0.02
# In dB, from the first run to the second, where a model has placed the first.
_LEAST_STEP, _LARGEST_STEP = 0.3, 2.0
# Two runs that are this near show the slope between them, whatever the law of the noise. If their
# fit also finds the model's ASE within this share, no noise floor has flattened the optimum.
_NEAR, _ASE_TOLERANCE = 1.0, 0.1


@dataclass(frozen=True)
class Trial:
    value: float
    #: The more, the better.
    score: float
    #: Given where the parameter is a launch power in dBm, and the score rises with the SNR.
    snr_db: float | None = None


@dataclass(frozen=True)
class Expected:
    """A model's best launch power in dBm, and its SNR there."""

    value: float
    snr_db: float

    def ase(self, value: float) -> float:
        """Over the signal. At the optimum it is two thirds of the noise."""
        return 2 / 3 * math.pow(10, (self.value - value - self.snr_db) / 10)

    def corrected(self, trial: Trial) -> float:
        """The optimum if the model has the ASE right, and the trial's other noise is nonlinear."""
        ase = self.ase(trial.value)
        nonlinear = math.pow(10, -(trial.snr_db or 0) / 10) - ase
        shift = 10 / 3 * math.log10(ase / (2 * nonlinear)) if nonlinear > 0 else math.inf
        step = min(max(abs(shift), _LEAST_STEP), _LARGEST_STEP)
        return trial.value + math.copysign(step, shift)

    def explains(self, first: Trial, second: Trial) -> bool:
        reference, ase, _ = _fit([first, second])
        is_near = abs(first.value - second.value) <= _NEAR + 1e-9
        return is_near and abs(ase / self.ase(reference) - 1) < _ASE_TOLERANCE


def next_value(
    trials: list[Trial],
    low: float,
    high: float,
    whole: bool = False,
    start: float | None = None,
    expected: Expected | None = None,
) -> float | None:
    """The value to try next, or None once a trial lies at the optimum.

    `start` is a first guess, and without one the `expected` optimum is.
    """
    width = high - low
    follows_snr = all(trial.snr_db is not None for trial in trials)
    tolerance = min(_POWER_TOLERANCE, width / 10) if follows_snr else _SHARE_OF_RANGE * width
    digits = 0 if whole else -math.floor(math.log10(tolerance))

    def settle(value: float) -> float:
        return min(max(round(min(max(value, low), high), digits), low), high)

    def tried_near(value: float, reach: float) -> bool:
        return any(abs(trial.value - value) <= reach for trial in trials)

    def beside(value: float) -> float:
        step = max(0.15 * width, 1 if whole else 0)
        return settle(value + (step if value < low + width / 2 else -step))

    if expected and start is None:
        start = expected.value
    if expected and follows_snr and len(trials) == 1:
        second = settle(expected.corrected(trials[0]))
        return beside(second) if tried_near(second, 0) else second
    if start is not None and len(trials) < 2:
        return beside(trials[0].value) if trials else settle(start)
    if len(trials) < 2:
        # Rounded to a scale that does not depend on the kind of search.
        opening = low + (0.3, 0.7)[len(trials)] * width
        return round(opening, 0 if whole else 2 - math.floor(math.log10(width)))
    guess = settle(_best_power(trials) if follows_snr else _vertex(trials, low, high))
    is_explained = len(trials) == 2 and follows_snr and expected and expected.explains(*trials)
    if len(trials) == 2 and tried_near(guess, tolerance) and not is_explained:
        # Two runs cannot tell a noise floor from the other terms, so a third confirms.
        guess = settle(guess + width * (0.15 if guess > low + width / 2 else -0.15))
    # An edge is run itself, so that the study can say that the optimum is there.
    is_found = tried_near(guess, 0 if guess in (low, high) else tolerance)
    return None if is_found or len(trials) >= _MOST_TRIALS else guess


def _best_power(trials: list[Trial]) -> float:
    best = sorted(trials, key=lambda trial: -(trial.snr_db or 0))[:3]
    reference, ase, nonlinear = _fit(best)
    if ase <= 0 or nonlinear <= 0:
        others = np.mean([trial.value for trial in best[1:]])
        return math.inf if reference > others else -math.inf
    return reference + 10 / 3 * math.log10(ase / (2 * nonlinear))


def _fit(trials: list[Trial]) -> tuple[float, float, float]:
    """The first trial's value, and there the first terms of 1 / SNR = a / P + b P^2 + floor."""
    reference = trials[0].value
    power = 10 ** (np.array([trial.value - reference for trial in trials]) / 10)
    noise = 10 ** (-np.array([trial.snr_db for trial in trials], float) / 10)
    terms = np.column_stack([1 / power, power**2, np.ones_like(power)])[:, : len(trials)]
    ase, nonlinear = np.linalg.lstsq(terms / noise[:, None], np.ones(len(trials)))[0][:2]
    return reference, float(ase), float(nonlinear)


def _vertex(trials: list[Trial], low: float, high: float) -> float:
    """The top of the parabola through the best trial and its neighbours."""
    ordered = sorted(trials, key=lambda trial: trial.value)
    best = max(range(len(ordered)), key=lambda index: ordered[index].score)
    edge = low if best == 0 else high if best == len(ordered) - 1 else None
    if edge is not None and (ordered[best].value != edge or len(ordered) < 3):
        return edge
    first = min(max(best - 1, 0), len(ordered) - 3)
    values = np.array([trial.value - ordered[best].value for trial in ordered[first : first + 3]])
    scores = np.array([trial.score for trial in ordered[first : first + 3]])
    if not np.isfinite(scores).all():
        return ordered[best].value
    curvature, slope, _ = np.polyfit(values, scores, 2)
    step = -slope / (2 * curvature) if curvature < 0 else 0.0
    return ordered[best].value + float(np.clip(step, values[0], values[-1]))
