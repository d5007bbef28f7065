"""What both policies are tuned by."""

from dataclasses import dataclass

from orchestrator.model.units import Seconds

POLICY_NAMES = ("proactive", "reactive")


@dataclass(frozen=True)
class PolicySettings:
    detection: Seconds = 3.0  # the shortest window that is acted on
    steady: Seconds = 10.0  # a fall in demand counts after this long
    persistence: Seconds = 30.0  # lateness that the model cannot explain counts after this long
    memory: Seconds = 60.0  # the longest window that a rate is averaged over
    sigmas: float = 4.5  # how many standard errors counting noise is taken to explain
    lateness_tolerance: float = 0.25  # of the deadline, for noise and the site's own overhead
    hold: Seconds = 600.0  # how long demand stays below an envelope before that shrinks
    rate_floor: float = 0.05  # of a chain's usual rate; a total below it is no traffic at all
    deviation_floor: float = 0.1  # of the new rate
    coverage: float = 0.9  # of a history, by the envelopes that are fitted to it
    gamma: float | None = None  # in place of the Γ of every stated or fitted envelope
