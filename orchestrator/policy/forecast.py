"""The envelope that demand is expected to keep to: the scenario's, its schedule's, or the history's."""

from orchestrator.fitting.envelope import Rows, fit_envelope
from orchestrator.fitting.schedule import fit_schedule
from orchestrator.model.envelope import Envelope
from orchestrator.model.scenario import Scenario
from orchestrator.model.trace import Trace
from orchestrator.model.units import Seconds
from orchestrator.policy.interface import Observation


class Forecast:
    def __init__(self, scenario: Scenario, history: Trace | None, coverage: float) -> None:
        self.usual, self.schedule = scenario.envelope, scenario.schedule
        self.learned = history is not None
        if history is not None:
            rows = Rows.of(history)
            self.usual = scenario.with_envelope(fit_envelope(rows, coverage)).envelope
            self.schedule = fit_schedule(rows, coverage, history.zone) if history.dated else None

    def add(self, observation: Observation) -> None:
        pass

    def envelope(self, time: float, ahead: Seconds = 0.0) -> Envelope:
        """What holds from now until the next chance to decide, and at least for the schedule's lead."""
        if self.schedule is None:
            return self.usual
        return self.schedule.envelope_during(self.usual, time, max(ahead, self.schedule.lead))

    def describe(self, time: float, ahead: Seconds) -> str:
        slots = self.schedule.slots_during(time, max(ahead, self.schedule.lead)) if self.schedule else []
        if len(slots) > 1:
            return f"The slot {slots[-1]} is about to begin."
        return f"The slot {slots[0]} is in force." if slots else "The history gives a new envelope."
