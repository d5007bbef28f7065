"""Where the policy's observations come from: a Prometheus server, or the daemon's own exposition."""

import json
import math
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from typing import Protocol

import httpx
from prometheus_client.parser import text_string_to_metric_families

from monitoring import metrics
from orchestrator.model.errors import UnfitError
from orchestrator.policy.interface import Observation

_BYTES, _DELAY_SUM, _DELAY_COUNT = (
    metrics.INGRESS_BYTES.name,
    f"{metrics.DELAY.name}_sum",
    f"{metrics.DELAY.name}_count",
)
_PERCENTILE, _AT_PERCENTILE = metrics.PERCENTILE.name, metrics.PERCENTILE_DELAY.name
_READ = (_BYTES, _DELAY_SUM, _DELAY_COUNT, _PERCENTILE, _AT_PERCENTILE)


class MetricsSource(Protocol):
    description: str

    async def read(self) -> Observation | None:
        """None when there is nothing new. Raises UnfitError when the source is gone."""


class OwnExposition:
    description = "own exposition"

    def __init__(self, expose: Callable[[], Awaitable[str]]) -> None:
        self._expose = expose
        self._last: tuple[float, dict[tuple[str, str], float]] | None = None

    async def read(self) -> Observation | None:
        now = time.time()
        text = await self._expose()
        lines = (line for line in text.split("\n") if line.startswith(_READ))
        values = {
            (sample.name, sample.labels["chain"]): sample.value
            for family in text_string_to_metric_families("\n".join(lines))
            for sample in family.samples
        }
        last, self._last = self._last, (now, values)
        if last is None or now <= last[0]:
            return None
        rise: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for (name, chain), value in values.items():
            if value >= last[1].get((name, chain), math.inf):  # else it is new, or was reset
                rise[name][chain] = value - last[1][name, chain]
        counts, window = rise[_DELAY_COUNT], now - last[0]
        delays = {
            chain: total / counts[chain]
            for chain, total in rise[_DELAY_SUM].items()
            if counts.get(chain) and (_PERCENTILE, chain) not in values
        }
        delays |= {chain: value for (name, chain), value in values.items() if name == _AT_PERCENTILE}
        return Observation(
            now,
            window,
            {chain: 8 * count / window for chain, count in rise[_BYTES].items()},
            delays,
        )


def observation_query(site: str) -> str:
    """One query for all, so that rates, delays and their time come from the same scrape."""
    info = f"{metrics.INFO.name}{{site={json.dumps(site)}}}"
    mean = f"irate({_DELAY_SUM}[2m]) / irate({_DELAY_COUNT}[2m]) and {_DELAY_COUNT}"
    # `and x` drops a series that has ended, which irate alone would repeat; so would a reset read as a dip.
    parts = {
        "rate": f"8 * irate({_BYTES}[2m]) and {_BYTES} and idelta({_BYTES}[2m]) >= 0",
        "delay": f"{_AT_PERCENTILE} or ({mean} unless {_PERCENTILE})",
        "time": f"timestamp({info})",
    }
    return " or ".join(
        f'label_replace(({part}) and on (job, instance) {info}, "figure", "{figure}", "", "")'
        for figure, part in parts.items()
    )


class PrometheusServer:
    def __init__(self, url: str, site: str) -> None:
        self.description = str(httpx.URL(url).copy_with(userinfo=b""))
        self._http = httpx.AsyncClient(base_url=url, timeout=2.0, trust_env=False)
        self._query = observation_query(site)
        self._last_scrape: float | None = None

    async def read(self) -> Observation | None:
        figures: defaultdict[str, dict[str, float]] = defaultdict(dict)
        try:
            answer = (await self._http.post("/api/v1/query", data={"query": self._query})).raise_for_status()
            for series in answer.json()["data"]["result"]:
                if math.isfinite(value := float(series["value"][1])):
                    figures[series["metric"]["figure"]][series["metric"].get("chain", "")] = value
        except (httpx.HTTPError, ValueError, KeyError, TypeError) as error:
            cause = (
                f"HTTP {error.response.status_code}"
                if isinstance(error, httpx.HTTPStatusError)
                else repr(error)
            )
            raise UnfitError(f"Prometheus at {self.description} gives no answer ({cause})") from None
        scrape = figures["time"].get("")
        last, self._last_scrape = self._last_scrape, scrape
        if scrape is None:
            raise UnfitError(f"Prometheus at {self.description} is not scraping this daemon")
        if last is None or scrape <= last:
            return None
        return Observation(scrape, scrape - last, figures["rate"], figures["delay"])
