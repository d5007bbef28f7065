"""Reads a topology file, whose format is told by its content and not by its name."""

import re
from pathlib import Path

from orchestrator.formats.text import decode, read_bytes
from orchestrator.importer.gml import parse_gml
from orchestrator.importer.graph import MAX_BYTES, Graph
from orchestrator.importer.graphml import parse_graphml
from orchestrator.model.errors import InputError


def read_graph(path: Path, encoding: str | None = None) -> Graph:
    text = decode(read_bytes(path, MAX_BYTES), str(path), encoding, 'name its code page with "--encoding"')
    return parse_graph(text, str(path))


def parse_graph(text: str, source: str = "topology") -> Graph:
    if not text.strip():
        raise InputError(f"{source}: is empty.")
    if text.lstrip().startswith("<"):
        graph = parse_graphml(text, source)
    elif re.search(r"\bgraph\s*+\[", text[:100_000], re.IGNORECASE):
        graph = parse_gml(text, source)
    else:
        raise InputError(f"{source}: is neither GraphML nor GML. It begins {text.lstrip()[:40]!r}.")
    if not graph.nodes:
        raise InputError(f"{source}: has no nodes.")
    for edge in graph.edges:
        for end in (edge.source, edge.target):
            if end not in graph.nodes:
                raise graph.error(edge.line, f'an edge ends at "{end[:40]}", which is the id of no node.')
    return graph
