"""A forecast that starts from a history, follows the day's trend, and is fitted again each day."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from orchestrator.fitting.envelope import Rows, fit_envelope, inside
from orchestrator.fitting.schedule import fit_schedule
from orchestrator.model.envelope import Demand, Envelope
from orchestrator.model.scenario import Scenario
from orchestrator.model.schedule import DAY, Schedule, utc_offset
from orchestrator.model.trace import Floats, Trace
from orchestrator.model.units import BitsPerSecond, Seconds, format_rate, format_span
from orchestrator.policy.forecast import Forecast
from orchestrator.policy.interface import Observation
from orchestrator.policy.samples import PeriodMeans
from orchestrator.policy.settings import PolicySettings

TREND_ROWS = 12  # of the history's length: enough for a median to ignore a burst
WORTHWHILE_TREND = 0.3  # of all chains' nominal rates
REMEMBERED = 14 * DAY
_CLOSEST_KEPT = 300.0  # rows are thinned to this pace, which keeps a fit quick enough for the event loop
_FEWEST_EXCESSES = 5


@dataclass(frozen=True)
class _Trend:
    """A rise is an amount and a fall is a share, so neither is blown up when the slot changes."""

    rise: BitsPerSecond = 0.0
    share: float = 1.0

    def applied(self, demand: Demand) -> Demand:
        return Demand(demand.nominal * self.share + self.rise, demand.deviation * self.share**0.25)


class LearnedForecast(Forecast):
    follows_demand = True

    def __init__(self, scenario: Scenario, history: Trace, settings: PolicySettings) -> None:
        rows = Rows.of(history)
        self._stated, self._settings, self._chains = scenario, settings, list(rows.chains)
        self._zone, self._dated = history.zone, history.dated
        self._step = float(np.median(rows.weights))
        super().__init__(*self._fitted(rows), settings.gamma)
        self._spikes_pass = _spikes_pass(inside(rows, self.usual))
        self._row = PeriodMeans(self._chains, self._step)
        self._stride = max(1, math.ceil(_CLOSEST_KEPT / self._step - 0.01))
        self._kept: deque[tuple[float, Floats]] = deque(
            zip(rows.local_times[:: self._stride], rows.rates[:: self._stride], strict=True),
            maxlen=max(TREND_ROWS, round(REMEMBERED / self._step / self._stride)),
        )
        self._recent: deque[tuple[float, Floats, Floats]] = deque(
            maxlen=max(TREND_ROWS, min(3600, round(settings.hold / self._step)))
        )
        self._trends: Mapping[str, _Trend] = {}
        self._rows_seen, self._since_fit = 0, 0.0
        self._news: str | None = None

    def add(self, observation: Observation) -> None:
        if (row := self._row.add(observation)) is None:
            return
        rates = np.array([row.rates.get(name, np.nan) for name in self._chains])
        self._news = None
        middle = observation.time - max(self._step, observation.window) / 2
        if not self._is_traffic(rates):
            self._recent.clear()  # a lab with no traffic keeps its plan, and teaches nothing
            return
        self._rows_seen += 1
        self._since_fit += max(self._step, observation.window)
        if self._rows_seen % self._stride == 0:
            self._kept.append((middle + utc_offset(middle, self._zone), rates))
        self._recent.append((middle, rates, self._nominal(middle)))
        if self._since_fit >= DAY and len(self._kept) >= TREND_ROWS:
            self._fit_again()
        if len(self._recent) == self._recent.maxlen:
            self._follow_trend(observation.time)

    def envelope(self, time: float, ahead: Seconds = 0.0) -> Envelope:
        plain = super().envelope(time, ahead)
        demands = {
            name: self._trends.get(name, _Trend()).applied(each) for name, each in plain.demands.items()
        }
        return Envelope(demands, plain.gamma)

    def explain(self, time: float, ahead: Seconds) -> tuple[str, str]:
        return ("trend", self._news) if self._news else super().explain(time, ahead)

    def spikes_pass_within(self, window: Seconds) -> bool:
        return self._spikes_pass and window >= 0.9 * self._step

    def _fitted(self, rows: Rows) -> tuple[Envelope, Schedule | None]:
        coverage = self._settings.coverage
        usual = self._stated.with_envelope(fit_envelope(rows, coverage)).envelope
        return usual, fit_schedule(rows, coverage, self._zone) if self._dated else None

    def _fit_again(self) -> None:
        times, rates = map(np.array, zip(*self._kept, strict=True))
        self.usual, self.schedule = self._fitted(Rows(self._chains, rates, np.ones(len(times)), times))
        self._recent = deque(
            [(time, rates, self._nominal(time)) for time, rates, _ in self._recent], self._recent.maxlen
        )
        self._since_fit, self._news = 0.0, "The envelopes were fitted again, with the last day's demand."

    def _is_traffic(self, rates: Floats) -> bool:
        usual = np.array([self.usual.demands[name].nominal for name in self._chains])
        return bool(np.nansum(rates) > self._settings.rate_floor * usual[~np.isnan(rates)].sum())

    def _nominal(self, time: float) -> Floats:
        envelope = self.schedule.envelope_during(self.usual, time, 0.0) if self.schedule else self.usual
        return np.array([envelope.demands[name].nominal for name in self._chains])

    def _follow_trend(self, time: float) -> None:
        _, rates, nominals = map(np.array, zip(*self._recent, strict=True))
        trends = dict(self._trends)
        for name, seen, expected in zip(self._chains, rates.T, nominals.T, strict=True):
            if (known := ~np.isnan(seen)).sum() > len(seen) / 2:
                trends[name] = self._trend(seen[known], expected[known])
        plain = super().envelope(time).demands
        old = {name: self._trends.get(name, _Trend()).applied(plain[name]).nominal for name in trends}
        new = {name: trend.applied(plain[name]).nominal for name, trend in trends.items()}
        moves = {name: abs(new[name] - old[name]) for name in trends}
        if sum(moves.values()) > WORTHWHILE_TREND * sum(old.values()):
            name, self._trends = max(moves, key=moves.__getitem__), trends
            self._news = (
                f'Going by the last {format_span(len(rates) * self._step)}, "{name}" will carry '
                f"{format_rate(new[name])} and not {format_rate(old[name])}."
            )

    def _trend(self, seen: Floats, expected: Floats) -> _Trend:
        if (rise := float(np.median(seen - expected))) >= 0:
            return _Trend(rise=rise)
        share = float(np.median(seen / np.maximum(expected, 1.0)))
        return _Trend(share=min(1.0, max(self._settings.rate_floor, share)))


def _spikes_pass(held: np.ndarray) -> bool:
    """Whether, in the history, the first row outside the envelope was mostly the last one too."""
    began = held[:-2] & ~held[1:-1]
    return bool(began.sum() >= _FEWEST_EXCESSES and held[2:][began].mean() > 0.5)
