import numpy as np
import pytest

import headroom
from orchestrator.policy.interface import Observation
from orchestrator.policy.learning import LearnedForecast
from orchestrator.policy.settings import PolicySettings
from tests.traces import DAY, MONDAY, office_hours, trace_of

NEXT_MONDAY = MONDAY + 7 * DAY


def forecast_from(gbps, step=1800.0):
    return LearnedForecast(headroom.load("minimal"), trace_of(gbps, step), PolicySettings())


def show(forecast, gbps, step=1800.0, start=NEXT_MONDAY):
    """Returns the nominal Gbps that it then expects."""
    for row, rate in enumerate(gbps, start=1):
        forecast.add(Observation(start + row * step, step, {"web": rate * 1e9}, {}))
    return forecast.envelope(start + len(gbps) * step).demands["web"].nominal / 1e9


def test_it_starts_from_the_historys_time_of_day():
    forecast = forecast_from(office_hours(7))
    noon, night = (forecast.envelope(NEXT_MONDAY + hour * 3600).demands["web"].nominal for hour in (12, 3))
    assert (noon, night) == pytest.approx((2e9, 0.4e9), rel=0.05)


@pytest.mark.parametrize("level", [0.3, 2.5])
def test_it_follows_a_level_that_lasts(level):
    assert show(forecast_from([1.0] * 336), [level] * 12) == pytest.approx(level)


@pytest.mark.parametrize(
    "gbps", [[1.0] * 10 + [9.0] * 3, [1.2] * 20, [0.0] * 100], ids=["burst", "drift", "idle"]
)
def test_it_ignores_bursts_small_moves_and_silence(gbps):
    assert show(forecast_from([1.0] * 336), gbps) == 1.0


def test_live_samples_are_averaged_to_the_historys_pace():
    forecast = forecast_from([1.0] * 100, step=60.0)
    assert show(forecast, [0.0, 6.0] * 330, step=1.0) == 1.0  # 11 rows
    assert show(forecast, [0.0, 6.0] * 30, step=1.0, start=NEXT_MONDAY + 660) == pytest.approx(3.0)


def test_a_history_may_have_one_row_a_day():
    assert show(forecast_from([1.0] * 30, step=DAY), [1.0] * 3, step=DAY) == 1.0


def test_the_history_gives_way_to_what_is_seen():
    forecast = forecast_from([1.0] * 48)
    show(forecast, [1.2] * 96)
    assert forecast.usual.demands["web"].nominal == 1.2e9


def test_it_learns_whether_spikes_outlast_a_row():
    lone, lasting = np.tile([1.0] * 29 + [5.0], 12), np.tile([1.0] * 57 + [5.0] * 3, 8)
    assert forecast_from(lone).spikes_pass_within(1800.0)
    assert not forecast_from(lone).spikes_pass_within(1.0)
    assert not forecast_from(lasting).spikes_pass_within(1800.0)
