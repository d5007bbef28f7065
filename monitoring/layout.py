"""Where to draw each node of a fabric. The live page and the plan's picture share it."""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any, TypedDict

import networkx as nx
import numpy as np

MOST_LAYERS = 5
MOST_SERVERS_IN_A_ROW = 32
_SERVER_LINK_LENGTH = 0.55  # of a link between switches: a server stays near its own

Places = dict[str, tuple[float, float]]


class Layout(TypedDict):
    nodes: Places  # x and y from 0 to 1, with y downward
    server_row: bool  # the servers make up the bottom row, with room to be drawn in full


def layout(scenario: Mapping[str, Any]) -> Layout:
    """Lay out a scenario document: a data centre in layers above its servers, any other network as a map."""
    substrate = scenario["substrate"]
    servers = list(substrate["servers"])
    graph = nx.Graph()
    graph.add_nodes_from([*servers, *substrate["switches"]])
    for link in substrate["links"]:
        to_server = any(end in substrate["servers"] for end in link["between"])
        graph.add_edge(*link["between"], weight=_SERVER_LINK_LENGTH if to_server else 1.0)
    layers = _layers(graph, servers)
    if layers is None:
        return {"nodes": _as_map(graph), "server_row": False}
    return {"nodes": _in_layers(graph, layers), "server_row": len(servers) <= MOST_SERVERS_IN_A_ROW}


def _layers(graph: nx.Graph, servers: list[str]) -> list[list[str]] | None:
    """Nodes by their distance from the servers, or None unless every link joins two layers."""
    level = {node: height for height, layer in enumerate(nx.bfs_layers(graph, servers)) for node in layer}
    if len(level) < len(graph) or any(level[a] == level[b] for a, b in graph.edges):
        return None
    height = max(level.values(), default=0) + 1
    if height > MOST_LAYERS:
        return None
    return [[node for node in graph if level[node] == each] for each in range(height)]


def _in_layers(graph: nx.Graph, layers: list[list[str]]) -> Places:
    # Servers of one rack go side by side, in whatever order the file lists them.
    racks: dict[frozenset[str], list[str]] = {}
    for server in layers[0]:
        racks.setdefault(frozenset(graph[server]), []).append(server)
    row = [server for rack in racks.values() for server in rack]
    places: Places = {}
    for height, layer in enumerate(layers):
        if height:
            middle = {node: fmean(places[n][0] for n in graph[node] if n in places) for node in layer}
            row = sorted(layer, key=middle.__getitem__)
        y = 1 - height / max(1, len(layers) - 1)
        places |= {node: ((index + 0.5) / len(row), y) for index, node in enumerate(row)}
    return places


def _as_map(graph: nx.Graph) -> Places:
    """Distances on the page follow distances in the network. Islands sit a little beyond its edge."""
    distances = dict(nx.all_pairs_dijkstra_path_length(graph))
    apart = 0.6 * max(max(row.values()) for row in distances.values()) + 1
    whole = {a: {b: distances[a].get(b, apart) for b in graph} for a in graph}
    placed = nx.kamada_kawai_layout(graph, dist=whole, pos=_first_guess(whole))
    points = np.array([placed[node] for node in graph])
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T  # the long way across, as screens are
    spans = np.ptp(points, axis=0)
    points = 0.5 + (points - points.min(axis=0) - spans / 2) / np.maximum(spans, spans.max() / 10)
    return {
        node: (round(float(x), 4), round(float(y), 4)) for node, (x, y) in zip(graph, points, strict=True)
    }


def _first_guess(distances: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
    """Classical scaling, which starts the search untangled. A fixed nudge parts nodes that coincide."""
    squares = np.array([list(row.values()) for row in distances.values()]) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    points = vectors[:, -2:] * np.sqrt(np.maximum(values[-2:], 0))
    return {
        node: points[index] + (0.1 * math.cos(index), 0.1 * math.sin(index))
        for index, node in enumerate(distances)
    }
