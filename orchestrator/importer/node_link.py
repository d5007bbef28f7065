"""Reads NetworkX's node-link JSON, in the spellings of all its versions and of D3."""

import json
import math
from typing import Any

from headroom.orchestrator.importer import measures
from headroom.orchestrator.importer.graph import (
    MAX_VALUES,
    Attributes,
    Edge,
    Graph,
    MatrixEntry,
    Node,
    attribute_key,
)
from headroom.orchestrator.model.errors import InputError


def parse_node_link(text: str, source: str) -> Graph:
    document = _document(text, source)
    nodes = document.get("nodes")
    edges = document.get("links", document.get("edges"))
    if not (isinstance(nodes, list) and isinstance(edges, list)) or {"links", "edges"} <= document.keys():
        raise InputError(
            f'{source}: is JSON, but not a list of "nodes" with one of either "links" or "edges", '
            "as networkx.node_link_data writes it."
        )
    stated = document.get("graph")
    graph = Graph(source, _attributes(stated) if isinstance(stated, dict) else {})
    for number, node in enumerate(nodes):
        place = f"node {number + 1}"
        node = node if isinstance(node, dict) else {"id": node}
        graph.add_node(Node(_id(node.get("id", node.get("name", str(number)))), place, _attributes(node)))
    for number, edge in enumerate(edges, start=1):
        if not isinstance(edge, dict):
            raise graph.error(f"link {number}", 'an edge needs a "source" and a "target".')
    ends = {_id(edge.get(end)) for edge in edges for end in ("source", "target")}
    # D3 and NetworkX 1 name an end by its place in the list of nodes.
    by_place = {str(number): each for number, each in enumerate(graph.nodes)}
    if not (ends <= by_place.keys() and (isinstance(stated, list) or ends.isdisjoint(graph.nodes))):
        by_place = {}
    from_topohub = isinstance(stated, dict) and {"stats", "demands"} <= stated.keys()
    for number, edge in enumerate(edges, start=1):
        start, end = (by_place.get(each, each) for each in (_id(edge.get("source")), _id(edge.get("target"))))
        attributes = _attributes(edge)
        if from_topohub and "dist" in attributes:
            attributes["lengthkm"] = attributes.pop("dist")
        graph.add_edge(Edge(start, end, document.get("directed") is True, f"link {number}", attributes))
    if isinstance(stated, dict) and isinstance(demands := stated.get("demands"), dict):
        _add_demands(graph, demands)
    return graph


def _add_demands(graph: Graph, demands: dict[str, Any]) -> None:
    """As TopoHub has them: by source, and then by target."""
    for source, row in demands.items():
        for target, text in row.items() if isinstance(row, dict) else ():
            place = f'the demand from "{source[:40]}" to "{target[:40]}"'
            if not 0 <= (value := measures.number(str(text))) < math.inf:
                raise graph.error(place, f'"{str(text)[:40]}" is not a number from 0 up.')
            graph.add_flow(MatrixEntry(_id(source), _id(target), value, place))


def _document(text: str, source: str) -> dict[str, Any]:
    if text.count("[") + text.count("{") > MAX_VALUES or text.count(",") > 4 * MAX_VALUES:
        raise InputError(f"{source}: passes the limit of {MAX_VALUES:,} lists or {4 * MAX_VALUES:,} values.")
    try:
        # Numbers stay as they are spelled, as in the other formats.
        document: dict[str, Any] = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}:{error.lineno}: is not JSON: {error.msg.lower()}.") from None
    except RecursionError:
        raise InputError(f"{source}: is nested too deeply for a graph.") from None
    return document


def _id(value: Any) -> str:
    """A tuple, such as a grid's (0, 1), is saved as a list. pandas turns 7 into 7.0."""
    if isinstance(value, list):
        return "-".join(str(part).removesuffix(".0") for part in value if not isinstance(part, list | dict))
    if not isinstance(value, str):
        return ""
    return value.removesuffix(".0") if value[:-2].isdigit() else value


def _attributes(entry: dict[str, Any]) -> Attributes:
    texts = ((key, value.strip()) for key, value in entry.items() if isinstance(value, str))
    return {attribute_key(key[:100]): text[:1000] for key, text in texts if text}
