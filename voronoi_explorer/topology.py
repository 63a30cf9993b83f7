"""The diagram as a graph: bifurcation points, dead ends and frontiers, joined by branches."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from sweep_core.arrays import Array
from voronoi_explorer.diagram import Diagram

_SHORTEST_BRANCH = 0.35  # metres
_CROSSING = 0.7  # bifurcations within this share of their clearance are one crossing
_EXIT_REACH = 0.4  # metres along a branch that give its direction

_Chain = list[int]


@dataclass(frozen=True)
class Topology:
    """A graph with no edge from a node to itself and no two edges between the same nodes."""

    nodes: list[dict[str, Any]]
    edges: list[dict[str, Any]]

    @property
    def loops(self) -> int:
        """How many independent cycles it has."""
        if not self.nodes:
            return 0
        ends = np.array([(e["from"], e["to"]) for e in self.edges], dtype=int).reshape(-1, 2)
        size = len(self.nodes)
        joined = sparse.csr_matrix((np.ones(len(ends)), tuple(ends.T)), shape=(size, size))
        return len(ends) - size + int(sparse.csgraph.connected_components(joined, False)[0])


def topology_of(diagram: Diagram | None) -> Topology:
    """Nodes with `id`, `position`, `kind`, `clearance` and `exits`; edges with their `path`."""
    if diagram is None:
        return Topology([], [])
    chains = _made_simple(_with_crossings_joined(_chains_without_stubs(diagram), diagram))
    ends = sorted({end for chain in chains for end in (chain[0], chain[-1])})
    ids = {cell: n for n, cell in enumerate(ends or [int(diagram.clearance.argmax())])}
    frontiers = set(diagram.frontiers.tolist())
    exits: dict[int, list[dict[str, Any]]] = {cell: [] for cell in ids}
    for chain in chains:
        for way in (chain, chain[::-1]):
            exits[way[0]].append(
                {
                    "to": ids[way[-1]],
                    "direction": _direction(diagram.points[way]),
                    "explored": frontiers.isdisjoint(way[1:]),
                }
            )
    nodes = [
        {
            "id": number,
            "position": diagram.points[cell].round(3).tolist(),
            "kind": _kind(len(exits[cell]), cell in frontiers),
            "clearance": round(float(diagram.clearance[cell]), 3),
            "exits": exits[cell],
        }
        for cell, number in ids.items()
    ]
    edges = [
        {
            "from": ids[chain[0]],
            "to": ids[chain[-1]],
            "length": round(_length(chain, diagram), 3),
            "clearance": round(float(diagram.clearance[chain].min()), 3),
            "path": diagram.points[chain[:-1:4] + chain[-1:]].round(3).tolist(),
        }
        for chain in chains
    ]
    return Topology(nodes, edges)


def _kind(exits: int, is_frontier: bool) -> str:
    if exits > 2:
        return "bifurcation"
    return "frontier" if is_frontier else "waypoint" if exits == 2 else "dead_end"


def _length(chain: _Chain, diagram: Diagram) -> float:
    return float(np.hypot(*np.diff(diagram.points[chain], axis=0).T).sum())


def _direction(path: Array) -> float:
    offsets = path - path[0]
    far = np.flatnonzero(np.hypot(*offsets.T) >= _EXIT_REACH)
    x, y = offsets[far[0] if len(far) else -1]
    return round(math.atan2(y, x), 3)


def _chains_without_stubs(diagram: Diagram) -> list[_Chain]:
    cells, starts = diagram.links.indices.tolist(), diagram.links.indptr.tolist()
    neighbours = [cells[start:stop] for start, stop in pairwise(starts)]
    frontiers = set(diagram.frontiers.tolist())
    for chain in _chains(neighbours):
        for way in (chain, chain[::-1]):
            is_spur = len(neighbours[way[0]]) > 2 and len(neighbours[way[-1]]) == 1
            if is_spur and way[-1] not in frontiers and _length(way, diagram) < _SHORTEST_BRANCH:
                neighbours[way[0]].remove(way[1])
                for cell in way[1:]:
                    neighbours[cell] = []
    return _chains(neighbours)


def _chains(neighbours: list[list[int]]) -> list[_Chain]:
    """The runs of cells between forks and ends. A bare ring starts anywhere."""
    chains = []
    walked: set[tuple[int, int]] = set()
    for start in sorted(range(len(neighbours)), key=lambda cell: len(neighbours[cell]) == 2):
        for first in neighbours[start]:
            if (start, first) in walked:
                continue
            chain = [start, first]
            while len(neighbours[chain[-1]]) == 2 and chain[-1] != start:
                chain.append(sum(neighbours[chain[-1]]) - chain[-2])
            walked.update(pairwise(chain), pairwise(chain[::-1]))
            chains.append(chain)
    return chains


def _with_crossings_joined(chains: list[_Chain], diagram: Diagram) -> list[_Chain]:
    """Noise splits a four-way crossing into two forks, a little apart. Make them one again."""
    degrees = Counter(end for chain in chains for end in (chain[0], chain[-1]))
    middles: dict[int, int] = {}
    kept = []
    for chain in sorted(chains, key=len):
        a, b = chain[0], chain[-1]
        near = max(_SHORTEST_BRANCH, _CROSSING * diagram.clearance[chain].min())
        between_forks = a != b and min(degrees[a], degrees[b]) > 2
        if between_forks and not {a, b} & middles.keys() and _length(chain, diagram) < near:
            middles[a] = middles[b] = chain[len(chain) // 2]
        else:
            kept.append(chain)
    return [[middles.get(c[0], c[0]), *c[1:-1], middles.get(c[-1], c[-1])] for c in kept]


def _made_simple(chains: list[_Chain]) -> list[_Chain]:
    """Cut rings and second branches, so that any graph library counts the same loops."""
    simple, joined = [], set()
    for chain in chains:
        pair = frozenset((chain[0], chain[-1]))
        pieces = 3 if len(pair) == 1 else 2 if pair in joined else 1
        joined.add(pair)
        cuts = [n * (len(chain) - 1) // pieces for n in range(pieces + 1)]
        simple += [chain[start : stop + 1] for start, stop in pairwise(cuts) if stop > start]
    return simple
