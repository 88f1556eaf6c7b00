"""Which edges make a regular vine, and in which orders its coordinates can be drawn. It knows no copula."""

import heapq
import itertools
import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

# (i, j, *given). Its tree is the number of given coordinates.
Edge = tuple[int, ...]
# Where an input comes from: an edge of the tree before and which of its two coordinates; or a coordinate and 0.
Source = tuple[int, int]


def as_edge(key: Any) -> Edge:
    try:
        edge = tuple(map(operator.index, key))
    except TypeError:
        raise ValueError(f"A vine's edge is a tuple of coordinates (i, j, *given), got {key!r:.80}.") from None
    if len(edge) < 2 or min(edge) < 0 or len(set(edge)) < len(edge):
        raise ValueError(f"The edge {edge} needs two or more different coordinates (i, j, *given), counted from 0.")
    return edge


def edge_between(a: Iterable[int], b: Iterable[int]) -> Edge:
    """The edge that joins two nodes, each given as all of its coordinates."""
    a, b = set(a), set(b)
    return *(a - b), *(b - a), *sorted(a & b)


def neighbours(ends: Sequence[tuple[int, int]]) -> Iterator[tuple[int, int]]:
    """The pairs of a tree's edges that share a node, and so may be joined in the next tree."""
    at_node = defaultdict(list)
    for edge, nodes in enumerate(ends):
        for node in nodes:
            at_node[node].append(edge)
    return itertools.chain.from_iterable(itertools.combinations(edges, 2) for edges in at_node.values())


class Components:
    """Which nodes the edges so far have connected."""

    def __init__(self) -> None:
        self._leaders: dict[int, int] = {}

    def _leader(self, node: int) -> int:
        while (above := self._leaders.get(node, node)) != node:
            self._leaders[node], node = self._leaders.get(above, above), above
        return node

    def join(self, a: int, b: int) -> bool:
        """False if they were connected already."""
        a, b = self._leader(a), self._leader(b)
        self._leaders[a] = b
        return a != b


class Structure:
    """Checked edges, which come tree by tree. `trees` holds the range of each."""

    def __init__(self, edges: tuple[Edge, ...]) -> None:
        if not edges:
            raise ValueError("A vine needs the edges of its first tree at least, as in {(0, 1): copula}.")
        self.edges, self.dim = edges, max(map(max, edges)) + 1
        self.trees: list[range] = []
        self.sources: list[tuple[Source, Source]] = []
        while (start := len(self.sources)) < len(edges):
            level = len(self.trees)
            stop = next((k for k in range(start, len(edges)) if len(edges[k]) != level + 2), len(edges))
            self._add_tree(range(start, stop))

    def ends(self, tree: range) -> list[tuple[int, int]]:
        """The two nodes of each edge."""
        return [(self.sources[k][0][0], self.sources[k][1][0]) for k in tree]

    def _add_tree(self, tree: range) -> None:
        edges, components, level = self.edges, Components(), len(self.trees)
        before = self.trees[-1] if level else range(0)
        known = {(edges[k][side], frozenset(edges[k])): (k, side) for k in before for side in (0, 1)}

        def source(edge: Edge, side: int) -> Source:
            found = known.get((edge[side], frozenset((edge[side], *edge[2:])))) if level else (edge[side], 0)
            if found is None:
                needed = (edge[side], *edge[2:])
                raise ValueError(
                    f"The edge {edge} fits no regular vine with the others: tree {level} would need the edge "
                    f"{needed}{', or one that pairs its first coordinate with another of these' * (level > 1)}."
                )
            return found

        for edge in map(edges.__getitem__, tree):
            self.sources.append(ends := (source(edge, 0), source(edge, 1)))
            if not components.join(ends[0][0], ends[1][0]):
                raise ValueError(f"The edge {edge} repeats another or closes a cycle in tree {level + 1}. Remove it.")
        if len(tree) != self.dim - 1 - level or not tree:
            raise ValueError(self._gap(tree, components))
        self.trees.append(tree)

    def _gap(self, tree: range, components: Components) -> str:
        level = len(self.trees)
        if level:
            before = self.trees[-1]
            joins: Any = ((before[a], before[b]) for a, b in neighbours(self.ends(before)))
            absent = (edge_between(self.edges[a], self.edges[b]) for a, b in joins if components.join(a, b))
        else:
            absent = ((0, node) for node in range(1, self.dim) if components.join(0, node))
        return (
            f"Tree {level + 1} of a vine in {self.dim} dimensions needs {self.dim - 1 - level} edge(s), and has "
            f"{len(tree)}. Add one such as {next(absent, None)}, with Independence() if it has no dependence."
        )

    def peeled(self, priority: Sequence[Any], kept: Iterable[int] = ()) -> list[int]:
        """Coordinates taken off one by one, each leaving a vine on the rest. The least `priority` goes first.

        That is possible for a coordinate with one edge in each tree. Those `kept` stay, and may hold back others.
        """
        holders, kept = defaultdict(list), set(kept)
        for k, edge in enumerate(self.edges):
            for coordinate in edge:
                holders[coordinate].append(k)
        counts, is_gone = [len(holders[c]) for c in range(self.dim)], [False] * len(self.edges)
        ready = [(priority[c], c) for c in range(self.dim) if counts[c] <= len(self.trees) and c not in kept]
        waiting, taken = set(range(self.dim)) - {c for _, c in ready} - kept, []
        heapq.heapify(ready)
        while ready:
            taken.append(heapq.heappop(ready)[1])
            touched = set()
            for k in holders[taken[-1]]:
                for coordinate in () if is_gone[k] else self.edges[k]:
                    counts[coordinate] -= 1
                    touched.add(coordinate)
                is_gone[k] = True
            for coordinate in touched & waiting:
                if counts[coordinate] <= min(len(self.trees), self.dim - len(taken) - 1):
                    waiting.remove(coordinate)
                    heapq.heappush(ready, (priority[coordinate], coordinate))
        return taken

    def order_near(self, wanted: Sequence[int]) -> tuple[int, ...]:
        """An order in which the coordinates can be drawn, which begins as `wanted` does for as long as any can."""
        places = {coordinate: place for place, coordinate in enumerate(wanted)}
        return tuple(reversed(self.peeled([(-places.get(c, self.dim), -c) for c in range(self.dim)])))

    def order_given(self, given: Sequence[int]) -> tuple[int, ...] | None:
        """Such an order that begins with these coordinates in some sequence, if there is one."""
        order = self.order_near(given)
        return order if set(order[: len(given)]) == set(given) else None


structure_of = lru_cache(maxsize=64)(Structure)
