# A policy: plan for each chain's highest rate of the last samples, plus a margin.
from collections import deque


class RecentPeak:
    def __init__(self, scenario, samples=12, margin=0.2):
        self.recent = {name: deque(maxlen=samples) for name in scenario.chains}
        self.margin = margin

    def observe(self, observation):
        for name, rate in observation.rates.items():
            self.recent[name].append(rate)
        return {name: (1 + self.margin) * max(rates) for name, rates in self.recent.items() if rates}
