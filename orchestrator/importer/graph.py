"""A graph as its file has it: text attributes, repeated labels, parallel edges and all."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from headroom.orchestrator.model.errors import InputError

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 250_000  # XML elements, GML keys or demands
MAX_NODES = 4_000
MAX_EDGES = 25_000

Attributes = dict[str, str]  # keyed by `attribute_key`
Where = int | str  # a line of the file, or words where it has no lines


class Key(str):
    spelling: str  # in the file


@lru_cache(maxsize=1024)
def attribute_key(name: str) -> str:
    """LinkSpeed, link_speed and "Link Speed" are one attribute."""
    key = Key(re.sub(r"[\s_-]", "", name).casefold())
    key.spelling = name
    return key


@dataclass(frozen=True)
class Node:
    id: str
    line: Where
    attributes: Attributes
    host: bool = False  # it becomes a server, and any other node a switch


@dataclass(frozen=True)
class Edge:
    source: str
    target: str
    directed: bool
    line: Where
    attributes: Attributes


@dataclass(frozen=True)
class MatrixEntry:
    """One of a traffic matrix's demands."""

    source: str
    target: str
    value: float
    line: Where


@dataclass
class Graph:
    source: str
    attributes: Attributes = field(default_factory=dict)
    nodes: dict[str, Node] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    emulated: bool = False  # a link that states no speed or delay has none, rather than an unknown one
    notes: list[str] = field(default_factory=list)  # what its reader assumed
    flows: list[MatrixEntry] = field(default_factory=list)
    usual_speed_unit: str | None = None  # of its format, if neither the file nor the user gives one

    def error(self, line: Where, cause: str) -> InputError:
        return InputError(f"{self.source}:{line if isinstance(line, int) else f' {line}'}: {cause}")

    def checked(self) -> "Graph":
        if not self.nodes:
            raise InputError(f"{self.source}: has no nodes.")
        for noun, entries in (("an edge", self.edges), ("a demand", self.flows)):
            for each in entries:
                for end in (each.source, each.target):
                    if end not in self.nodes:
                        raise self.error(
                            each.line, f'{noun} ends at "{end[:40]}", which is the id of no node.'
                        )
        return self

    def add_node(self, node: Node) -> None:
        if not node.id:
            raise self.error(node.line, 'a node needs an "id".')
        if first := self.nodes.get(node.id):
            earlier = f"line {first.line}" if isinstance(first.line, int) else first.line
            raise self.error(node.line, f'the node id "{node.id[:40]}" is repeated from {earlier}.')
        if len(self.nodes) == MAX_NODES:
            raise self.error(node.line, f"has more than the limit of {MAX_NODES:,} nodes.")
        self.nodes[node.id] = node

    def add_flow(self, flow: MatrixEntry) -> None:
        if len(self.flows) == MAX_VALUES:
            raise self.error(flow.line, f"has more than the limit of {MAX_VALUES:,} demands.")
        self.flows.append(flow)

    def add_edge(self, edge: Edge) -> None:
        if not edge.source or not edge.target:
            raise self.error(edge.line, 'an edge needs a "source" and a "target".')
        if len(self.edges) == MAX_EDGES:
            raise self.error(edge.line, f"has more than the limit of {MAX_EDGES:,} edges.")
        self.edges.append(edge)
