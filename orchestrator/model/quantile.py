"""Quantiles of a sum of independent exponential sojourns, which is a packet's time in a row of queues.

The textbook formula divides by the differences of the rates, and so fails where two are equal or close.
This inverts the moment generating function instead, along a contour through its saddle point. That is
right to about ten digits for any rates.
"""

import cmath
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

from orchestrator.model.units import Seconds

_STEP = 0.2  # between points of the contour, in widths of the saddle
# The tail grows about as this norm of the sojourns does: 4.6, 6.6 and 8.4 at the 99th percentile of 1, 2, 3.
TAIL_NORM = 2.7


def exponential_quantile(share: float) -> float:
    """Of one sojourn with a mean of 1."""
    return -math.log1p(-share)


def quantile(means: Iterable[Seconds], share: float) -> Seconds:
    """The time within which this share of packets passes queues with these mean sojourns."""
    return _quantile(tuple(sorted(each for each in means if each > 0)), share)


@lru_cache(20_000)
def _quantile(means: tuple[Seconds, ...], share: float) -> Seconds:
    alone, longest = exponential_quantile(share), max(means, default=0.0)
    if len(means) < 2 or math.isinf(longest):
        return alone * longest
    scaled = [each / longest for each in means]
    time = sum(scaled) + (alone - 1) * math.pow(sum([each**TAIL_NORM for each in scaled]), 1 / TAIL_NORM)
    # Newton's method converges from any start, because the logarithm of the tail is concave.
    for _ in range(50):
        beyond, density = _tail(scaled, time)
        step = (math.log(beyond) + alone) * beyond / density
        time += step
        if abs(step) < 1e-6 * time:  # the error that is left is about its square
            break
    return time * longest


def _tail(means: Sequence[float], time: float) -> tuple[float, float]:
    """The share of packets that take longer than this, and the density there. The longest mean is 1."""
    low, high = 0.0, 1.0
    while high - low > 0.05 * min(low, 1 - high):
        saddle = (low + high) / 2
        slope = sum([mean / (1 - saddle * mean) for mean in means]) - time - 1 / saddle
        low, high = (saddle, high) if slope < 0 else (low, saddle)
    width = 1 / math.hypot(1 / saddle, *[mean / (1 - saddle * mean) for mean in means])
    bend = 0.25 / max(1.0, time * width)  # a parabola round the poles, on which the integrand soon vanishes
    beyond = density = along = 0.0
    while True:
        point = saddle + width * complex(bend * along * along, along)
        term = cmath.exp(-point * time) / math.prod([1 - point * mean for mean in means])
        term *= complex(1, -2 * bend * along) * (1 if along else 0.5)
        beyond += (term / point).real
        density += term.real
        along += _STEP
        if abs(term) < 1e-12 * abs(density):
            return beyond * width * _STEP / math.pi, density * width * _STEP / math.pi
