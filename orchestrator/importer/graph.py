"""A graph as its file has it: text attributes, repeated labels, parallel edges and all."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from orchestrator.model.errors import InputError

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 250_000  # XML elements, or GML keys
MAX_NODES = 4_000
MAX_EDGES = 25_000

Attributes = dict[str, str]  # keyed by `attribute_key`


@lru_cache(maxsize=1024)
def attribute_key(name: str) -> str:
    """LinkSpeed, link_speed and "Link Speed" are one attribute."""
    return re.sub(r"[\s_-]", "", name).casefold()


@dataclass(frozen=True)
class Node:
    id: str
    line: int
    attributes: Attributes


@dataclass(frozen=True)
class Edge:
    source: str
    target: str
    directed: bool
    line: int
    attributes: Attributes


@dataclass
class Graph:
    source: str
    attributes: Attributes = field(default_factory=dict)
    nodes: dict[str, Node] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.source}:{line}: {cause}")

    def add_node(self, node: Node) -> None:
        if not node.id:
            raise self.error(node.line, 'a node needs an "id".')
        if first := self.nodes.get(node.id):
            raise self.error(node.line, f'the node id "{node.id[:40]}" is repeated from line {first.line}.')
        if len(self.nodes) == MAX_NODES:
            raise self.error(node.line, f"has more than the limit of {MAX_NODES:,} nodes.")
        self.nodes[node.id] = node

    def add_edge(self, edge: Edge) -> None:
        if not edge.source or not edge.target:
            raise self.error(edge.line, 'an edge needs a "source" and a "target".')
        if len(self.edges) == MAX_EDGES:
            raise self.error(edge.line, f"has more than the limit of {MAX_EDGES:,} edges.")
        self.edges.append(edge)
