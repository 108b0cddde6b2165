"""Networks and their demands, from topohub and NetworkX."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from plp_gym.model.network import Network
from plp_gym.support.checks import PlpError, quantities, within_limit


class Traffic(NamedTuple):
    """A network, its links' capacities if it has any, and the flows wanted between sorted pairs of nodes."""

    network: Network
    capacities: np.ndarray | None
    pairs: np.ndarray
    flows: np.ndarray


def sorted_demands(demands: Mapping[tuple[int, int], float]) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of different nodes that want any flow, and their flows."""
    wanted = sorted(pair for pair, flow in demands.items() if flow > 0 and pair[0] != pair[1])
    return np.array(wanted, np.int64).reshape(-1, 2), np.array([demands[pair] for pair in wanted])


@lru_cache(maxsize=8)  # The markets of a range share their network, and so its paths.
def from_topohub(name: str) -> Traffic:
    import topohub

    try:
        if ".." in name:
            raise KeyError(name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResourceWarning)  # topohub leaves its file for the collector.
            graph = topohub.get(name)
    except (KeyError, ValueError):
        raise PlpError(
            f"topohub has no network {name!r}; names look like 'sndlib/geant', 'topozoo/Abilene' or 'gabriel/25/0'"
        ) from None
    nodes = {str(node["id"]): node for node in graph["nodes"]}
    edges = [(str(edge["source"]), str(edge["target"]), edge) for edge in graph["edges"]]
    demands = {
        str(a): {str(b): flow for b, flow in row.items()} for a, row in graph["graph"]["demands"].items()
    }
    return _traffic(nodes, edges, graph["directed"], demands)


def from_networkx(graph: Any) -> Traffic:
    if not hasattr(graph, "is_directed"):
        raise PlpError(f"network must be a topohub name or a NetworkX graph, not a {type(graph).__name__}")
    nodes, edges = dict(graph.nodes(data=True)), list(graph.edges(data=True))
    return _traffic(nodes, edges, graph.is_directed(), graph.graph.get("demands"))


def _traffic(nodes: dict[Any, Any], edges: list[Any], directed: bool, demands: Any) -> Traffic:
    index = {key: k for k, key in enumerate(nodes)}

    def column(name: str, cells: list[Any]) -> np.ndarray:
        if None in cells:
            raise PlpError(f"edge {edges[cells.index(None)][:2]} has no {name}, but other edges have one")
        return quantities(name, cells, lambda k: f"that of edge {edges[k][:2]}")

    lengths = [
        next((data[key] for key in ("length", "dist", "weight") if key in data), 1) for *_, data in edges
    ]
    limits = [data.get("capacity") for *_, data in edges]
    placed = all(np.shape(data.get("pos")) == (2,) for data in nodes.values())
    network = Network(
        nodes=tuple(str(data.get("name") or key) for key, data in nodes.items()),
        tail=np.array([index[edge[0]] for edge in edges], dtype=np.int64),
        head=np.array([index[edge[1]] for edge in edges], dtype=np.int64),
        length=column("length", lengths),
        through=np.ones(len(nodes), bool),
        directed=directed,
        positions=np.array([data["pos"] for data in nodes.values()], dtype=float) if placed else None,
    )
    if demands:
        try:
            cells = {(index[a], index[b]): flow for a, row in demands.items() for b, flow in row.items()}
        except (KeyError, AttributeError) as error:
            raise PlpError(
                f"demands must be {{origin: {{destination: flow}}}} over the graph's nodes: {error}"
            ) from None
        pairs, flows = sorted_demands(dict(zip(cells, quantities("demands", list(cells.values())))))
    else:
        within_limit("types", len(nodes) * (len(nodes) - 1) // (1 if directed else 2))
        wanted = ~np.eye(len(nodes), dtype=bool)
        pairs = np.argwhere(wanted if directed else np.triu(wanted))
        flows = np.ones(len(pairs))
    capacities = column("capacity", limits) if any(c is not None for c in limits) else None
    return Traffic(network, capacities, pairs, flows)
