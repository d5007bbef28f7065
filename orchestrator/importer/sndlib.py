"""Reads a network of SNDlib, with its demands, from its native text or its XML."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from headroom.orchestrator.formats.xml import XmlReader
from headroom.orchestrator.importer import measures
from headroom.orchestrator.importer.graph import MAX_VALUES, Edge, Graph, MatrixEntry, Node, attribute_key
from headroom.orchestrator.model.units import counted

_MOST_ELEMENTS = 4 * MAX_VALUES  # a demand takes four
_USUAL_UNIT = "Mbps"
_UNITS = {
    f"{prefix}bitpersec": f"{prefix.upper().replace('K', 'k')}bps" for prefix in ("", "k", "m", "g", "t")
}
_SECTION = re.compile(r"([A-Za-z_]+)\s*\(\s*(\))?")
_NODE = re.compile(r"([^\s()]+)\s*(?:\(\s*(?:([^\s(),]+)[\s,]+([^\s(),]+)\s*)?\))?")
_PAIR = re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)([^()]*)(?:\(([^()]*)\))?")
_LINK_COSTS = ("pre_installed_capacity_cost", "routing_cost", "setup_cost")
_LONGEST_LINE = 10_000


def is_native(text: str) -> bool:
    head = text[:100_000]
    return "?sndlib" in head[:200].lower() or bool(re.search(r"^[ \t]*NODES[ \t]*\(", head, re.MULTILINE))


@dataclass
class _Network:
    graph: Graph
    has_pixels: bool = False
    with_modules: int = 0  # links whose speed is that of a module which could be installed
    unread: set[str] = field(default_factory=set)

    def add_node(self, name: str, x: str, y: str, line: int) -> None:
        attributes = {"label": name} | ({"longitude": x, "latitude": y} if x else {})
        self.has_pixels |= bool(x) and measures.place(attributes) is None
        self.graph.add_node(Node(name, line, attributes))

    def add_link(self, source: str, target: str, installed: str, modules: list[str], line: int) -> None:
        sizes = [self._number(each, line) for each in modules]
        capacity = self._number(installed or "0", line)
        if sizes and capacity:
            self.unread.add("additional modules")
        elif sizes:
            capacity = max(sizes)
            self.with_modules += 1
        self.graph.add_edge(Edge(source, target, False, line, {"capacity": repr(capacity)}))

    def add_demand(self, source: str, target: str, value: str, line: int) -> None:
        self.graph.add_flow(MatrixEntry(source, target, self._number(value, line), line))

    def note_cost(self, name: str, value: str) -> None:
        if value.strip("0.") and value.upper() != "UNLIMITED":
            self.unread.add(name)

    def set_unit(self, unit: str, line: int) -> None:
        if unit.lower() not in _UNITS:
            raise self.graph.error(line, f'"{unit[:40]}" is not a unit like MBITPERSEC.')
        self.graph.attributes["capacityunit"] = self.graph.attributes["demandunit"] = _UNITS[unit.lower()]

    def finished(self) -> Graph:
        graph = self.graph
        graph.usual_speed_unit = _USUAL_UNIT
        if self.has_pixels:
            graph.nodes = {
                name: replace(each, attributes={"label": name}) for name, each in graph.nodes.items()
            }
            graph.notes.append("Left out the coordinates, which are a drawing's and not on Earth.")
        if self.with_modules:
            links = counted(self.with_modules, "link")
            graph.notes.append(
                f"Gave {links} with no installed capacity that of the largest module on offer."
            )
        if self.unread:
            graph.notes.append(f"Left unread: {', '.join(sorted(self.unread))}.")
        return graph

    def _number(self, text: str, line: int) -> float:
        if not 0 <= (number := measures.number(text)) < float("inf"):
            raise self.graph.error(line, f'"{text[:40]}" is not a number from 0 up.')
        return number


def parse_native(text: str, source: str) -> Graph:
    network = _Network(Graph(source))
    for section, line, entry in _entries(text, network.graph):
        if section == "NODES":
            if not (node := _NODE.fullmatch(entry)):
                raise network.graph.error(line, "a node is written like: Berlin ( 13.4 52.5 )")
            network.add_node(node[1], node[2] or "", node[3] or "", line)
        elif section in ("LINKS", "DEMANDS"):
            _add_pair(network, section, entry, line)
        elif section == "META":
            key, _, value = (part.strip() for part in entry.partition("="))
            if key.lower() == "unit" and value:
                network.set_unit(value, line)
        else:
            network.unread.add(section[:40].lower().replace("_", " "))
    return network.finished()


def _add_pair(network: _Network, section: str, entry: str, line: int) -> None:
    pair = _PAIR.fullmatch(entry)
    figures = pair[3].split() if pair else []
    if section == "DEMANDS":
        if not pair or len(figures) not in (2, 3):
            raise network.graph.error(line, "a demand is written like: D1 ( Berlin Bonn ) 1 120.0 UNLIMITED")
        network.add_demand(pair[1], pair[2], figures[1], line)
        network.note_cost("max_path_length", "".join(figures[2:]))
        return
    if not pair or not 1 <= len(figures) <= 1 + len(_LINK_COSTS):
        raise network.graph.error(line, "a link is written like: L1 ( Berlin Bonn ) 1000.0 0.0 0.0 0.0 ( )")
    network.add_link(pair[1], pair[2], figures[0], (pair[4] or "").split()[::2], line)
    for name, value in zip(_LINK_COSTS, figures[1:], strict=False):
        network.note_cost(name, value)


def _entries(text: str, graph: Graph) -> Iterator[tuple[str, int, str]]:
    """Each line within a section, with the section's name."""
    if text.count("\n") > _MOST_ELEMENTS:
        raise graph.error(1, f"has more than the limit of {_MOST_ELEMENTS:,} lines.")
    section = ""
    depth = 0
    for line, whole in enumerate(text.split("\n"), start=1):
        entry = whole.partition("#")[0].strip()
        if len(entry) > _LONGEST_LINE:
            raise graph.error(line, f"is longer than the limit of {_LONGEST_LINE:,} characters.")
        if not entry or entry.startswith("?"):
            continue
        if depth:
            depth += entry.count("(") - entry.count(")")
            if depth > 0:
                yield section, line, entry
            elif entry != ")":
                yield section, line, entry.removesuffix(")").strip()
        elif opening := _SECTION.fullmatch(entry):
            section = opening[1].upper()
            depth = 0 if opening[2] else 1
        else:
            raise graph.error(line, f'"{entry[:40]}" stands outside a section such as "NODES (".')
    if depth:
        raise graph.error(text.count("\n") + 1, f"{section} is never closed. Is the file cut short?")


def parse_xml(text: str, source: str) -> Graph:
    reader = _XmlReader(source)
    reader.parse(text)
    return reader.network.finished()


class _XmlReader(XmlReader):
    _ENTRIES = ("node", "link", "demand")

    def __init__(self, source: str) -> None:
        super().__init__(source, _MOST_ELEMENTS)
        self.network = _Network(Graph(source))
        self._fields: dict[str, str] = {}
        self._modules: list[str] = []
        self._began = 0

    def start(self, tag: str, given: dict[str, str]) -> None:
        self.text.clear()
        if tag == "nodes":
            kinds = {attribute_key(key): value for key, value in given.items()}
            self.network.has_pixels = kinds.get("coordinatestype", "").lower() == "pixel"
        elif tag in self._ENTRIES:
            self._fields = {"id": given.get("id", "").strip()}
            self._modules = []
            self._began = self.line

    def end(self, tag: str) -> None:
        text = self.take_text()[:1000]
        network = self.network
        value = self._fields.get
        if tag == "node":
            network.add_node(value("id", ""), value("x", ""), value("y", ""), self._began)
        elif tag == "link":
            network.add_link(
                value("source", ""), value("target", ""), value("capacity", ""), self._modules, self._began
            )
        elif tag == "demand":
            network.add_demand(
                value("source", ""), value("target", ""), value("demandvalue", ""), self._began
            )
        elif tag == "unit" and text:
            network.set_unit(text, self.line)
        elif tag == "capacity" and "addmodule" in self.path:
            self._modules.append(text)
        elif tag in ("x", "y", "source", "target", "capacity", "demandvalue"):
            self._fields[tag] = text
        elif tag == "admissiblepath":
            network.unread.add("admissible paths")
        elif text and "meta" not in self.path and tag not in ("linkid", "routingunit"):
            network.note_cost(tag[:40], text)
