"""One table's entry in a switch's table features, which is parsed only when it is asked about.

Open vSwitch lists hundreds of fields for each of 254 tables. Parsing them all as they arrive would hold up
that switch's connection for seconds.
"""

import struct
from collections.abc import Iterator, Set
from dataclasses import dataclass
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

_INSTRUCTIONS = {ofp.OFPIT_APPLY_ACTIONS: "apply", ofp.OFPIT_GOTO_TABLE: "goto"}
_ACTIONS = {ofp.OFPAT_OUTPUT: "output"}


@dataclass(frozen=True)
class TableFeatures:
    length: int
    table: int
    entry: bytes

    @classmethod
    def parser(cls, message: bytes, offset: int) -> "TableFeatures":
        """OS-Ken calls this in place of its own."""
        length, table = struct.unpack_from("!HB", message, offset)
        length = max(length, ofp.OFP_TABLE_FEATURES_SIZE)  # a length of 0 would never end the message
        return cls(length, table, bytes(message[offset : offset + length]))

    def abilities(self) -> dict[str, Set[str | int]] | None:
        """Only the kinds that the switch lists. None if the entry makes no sense."""
        found: dict[str, Set[str | int]] = {}
        try:
            for kind, body in _items(self.entry[ofp.OFP_TABLE_FEATURES_SIZE :], alignment=8):
                match kind:
                    case ofp.OFPTFPT_INSTRUCTIONS:
                        found["instructions"] = {_INSTRUCTIONS.get(each, "") for each, _ in _items(body)}
                    case ofp.OFPTFPT_NEXT_TABLES:
                        found["next_tables"] = set(body)
                    case ofp.OFPTFPT_APPLY_ACTIONS:
                        found["actions"] = {_ACTIONS.get(each, "") for each, _ in _items(body)}
                    case ofp.OFPTFPT_APPLY_SETFIELD:
                        found["set_fields"] = {each.type for each in _fields(body)}
                    case ofp.OFPTFPT_MATCH:
                        found["matches"] = {each.type for each in _fields(body)}
                        found["masks"] = {each.type for each in _fields(body) if each.hasmask}
        except (struct.error, ValueError):
            return None
        return found


def _items(rest: bytes, alignment: int = 1) -> Iterator[tuple[int, bytes]]:
    """Each has a type and a length. OS-Ken's own parser never gets past a length of 0."""
    while rest:
        kind, length = struct.unpack_from("!HH", rest)
        if not 4 <= length <= len(rest):
            raise ValueError(f"an item of {length} bytes")
        yield kind, rest[4:length]
        rest = rest[length + -length % alignment :]


def _fields(rest: bytes) -> Iterator[Any]:
    while rest:
        field, rest = parser.OFPOxmId.parse(rest)
        yield field


parser.OFPTableFeaturesStatsReply.cls_stats_body_cls = TableFeatures
