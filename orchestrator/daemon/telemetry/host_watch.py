"""Tells when the machine, and not the plan, is what delays a scaled lab's packets. Pure."""

import statistics
from collections import deque
from collections.abc import Iterable

from controller.messages import AttachmentReport
from orchestrator.daemon.views import ChainStatus
from orchestrator.model.chain import Chain

DEADLINE_SHARE = 0.25  # that the host's own delays may take
# Open vSwitch stalls briefly for each port that a change adds, and one slow answer is reported for up to
# 2 s. The host has to be slow for half of the window, which is longer than a change can account for.
WINDOW = 10.0
HOLD = 10.0


class HostWatch:
    def __init__(self) -> None:
        self.warning: str | None = None
        self._round_trips: deque[tuple[float, float]] = deque(maxlen=200)
        self._last_seen = 0.0

    def hear(self, attachments: Iterable[AttachmentReport], now: float) -> None:
        """A control frame skips a VNF's queue, so its round trip is the host's doing alone."""
        if trips := [each.round_trip for each in attachments if each.round_trip and each.silent_for < 2]:
            self._round_trips.append((now, statistics.fmean(trips)))

    def judge(self, chains: Iterable[Chain], seen: Iterable[ChainStatus], scale: float, now: float) -> None:
        recent = {at: trip for at, trip in self._round_trips if now - at < WINDOW}
        if len(recent) < 3 or now - min(recent) < WINDOW / 2:
            return
        trip = statistics.median(recent.values())
        slow = any(trip * (len(each.stops) + 1) > DEADLINE_SHARE * each.deadline * scale for each in chains)
        if slow and not all(map(_within_the_model, seen)):
            self._last_seen = now
            self.warning = (
                f"The host is the bottleneck: it takes {trip * 1e3:.0f} ms to reach a VNF, so measured "
                f"delays overstate the plan's. Free some CPU, or start the lab with --scale {2 * scale:g}."
            )
        elif now - self._last_seen > HOLD:
            self.warning = None


def _within_the_model(chain: ChainStatus) -> bool:
    if chain.state == "overloaded":  # the model allows it any delay
        return True
    return chain.delay_ms is not None and chain.delay_ms <= (chain.model_delay_ms or 0)
