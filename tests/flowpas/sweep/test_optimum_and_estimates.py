import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from flowpas.sweep.estimates import Estimate, pool
from flowpas.sweep.optimum import Trial, next_value


def search(function, low, high, is_power, whole=False):
    trials = []
    while (value := next_value(trials, low, high, whole)) is not None:
        assert low <= value <= high
        trials.append(Trial(value, function(value), function(value) if is_power else None))
    return max(trials, key=lambda trial: trial.score).value, len(trials)


@given(st.floats(-12, 5), st.sampled_from([0, 0.3, 3]))
def test_the_best_power_is_found_in_few_runs_even_with_a_noise_floor(optimum, floor):
    def snr_db(dbm):
        power = 10 ** ((dbm - optimum) / 10)
        return 20 - 10 * math.log10(2 / power + power**2 + floor)

    best, runs = search(snr_db, -7, 0, is_power=True)
    assert best == pytest.approx(min(max(optimum, -7), 0), abs=0.2)
    assert runs <= (4 if floor else 3)


@given(st.floats(-20, 120))
def test_any_smooth_peak_is_found(optimum):
    best, _ = search(lambda x: -math.cosh((x - optimum) / 60), 0, 100, is_power=False)
    assert best == pytest.approx(min(max(optimum, 0), 100), abs=3)


def test_a_whole_parameter_stays_whole():
    assert search(lambda x: -((x - 5.2) ** 2), 0, 8, is_power=False, whole=True)[0] == 5


def test_runs_without_intervals_get_students_and_pair_by_run():
    one, other = [3.0, 3.4, 2.9], [2.0, 2.5, 1.8]
    difference = pool(one, [None] * 3, []).minus(pool(other, [None] * 3, []))
    interval = stats.ttest_rel(one, other).confidence_interval()
    assert (
        difference.value - difference.ci95,
        difference.value + difference.ci95,
    ) == pytest.approx(interval)


def test_unpaired_figures_add_their_intervals():
    assert Estimate(1, 0.3, [1]).minus(Estimate(0, 0.4, [0])).ci95 == pytest.approx(0.5)


def test_paired_intervals_cover_the_true_difference():
    rng = np.random.default_rng(1)
    covered = 0
    for _ in range(600):
        common = rng.normal(size=20)
        one, other = (common + shift + rng.normal(0, 0.1, 20) for shift in (0.05, 0))
        difference = pool([one.mean()], [0.5], one).minus(pool([other.mean()], [0.5], other))
        covered += abs(difference.value - 0.05) < difference.ci95
    assert 0.92 < covered / 600 < 0.975
