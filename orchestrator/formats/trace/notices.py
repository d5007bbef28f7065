"""A reader's warnings. One that repeats is given once, with a count."""

import logging
from collections import Counter

log = logging.getLogger(__name__)


class Notices:
    def __init__(self) -> None:
        self._first: dict[str, tuple[object, ...]] = {}
        self._counts: Counter[str] = Counter()

    def add(self, template: str, *details: object, count: int = 1) -> None:
        self._first.setdefault(template, details)
        self._counts[template] += count

    def give(self) -> None:
        for template, details in self._first.items():
            count = self._counts[template]
            log.warning(template + (f" This happens {count:,} times." if count > 1 else ""), *details)
