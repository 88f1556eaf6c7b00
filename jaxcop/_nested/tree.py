"""The shape of a nested copula, and the order in which its nodes are visited."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxcop._core.derived.conditionals import Axes

_FORM = "A child is a coordinate or a pair (copula, children), as in [0, (Gumbel(2.0), [1, 2])]."
# A further loop has to save so many terms a row, and this share of them, to be worth compiling.
_LEAST_SAVING, _LEAST_SHARE = 20_000, 0.3
_MOST_ROUNDS = 3


class Round(NamedTuple):
    """Nodes that one loop visits, with the most coordinates under any of them, under a parent, and under siblings."""

    nodes: np.ndarray
    size: int
    parent_size: int
    rest: int

    @property
    def work(self) -> int:
        return len(self.nodes) * ((self.size + 1) ** 2 + (min(self.size, self.rest) + 1) * (self.parent_size + 1))


@dataclass(frozen=True)
class Tree:
    """Each node's parent, which comes before it, and each coordinate's node. The root is node 0, with parent −1."""

    parents: tuple[int, ...]
    homes: tuple[int, ...]

    @cached_property
    def coordinates(self) -> list[Axes]:
        """All those under each node."""
        under: list[list[int]] = [[] for _ in self.parents]
        for axis, home in enumerate(self.homes):
            under[home].append(axis)
        for node in range(len(under) - 1, 0, -1):
            under[self.parents[node]] += under[node]
        return [tuple(sorted(axes)) for axes in under]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.array(list(map(len, self.coordinates)))

    @cached_property
    def rounds(self) -> list[Round]:
        """All nodes but the root, from small to large. Those of a round are padded to one size."""
        order, parents = np.argsort(self.sizes, kind="stable")[:-1].astype(np.int32), np.array(self.parents)

        def round_of(nodes: np.ndarray) -> Round:
            own, above = self.sizes[nodes], self.sizes[parents[nodes]]
            return Round(nodes, int(own.max()), int(above.max()), int((above - own).max()))

        def work(cuts: Sequence[int]) -> int:
            return sum(round_of(nodes).work for nodes in np.split(order, sorted(cuts)))

        cuts: list[int] = []
        while len(cuts) + 1 < min(_MOST_ROUNDS, len(order)):
            best = min(([*cuts, cut] for cut in range(1, len(order)) if cut not in cuts), key=work)
            if work(cuts) - work(best) < max(_LEAST_SAVING, _LEAST_SHARE * work(cuts)):
                break
            cuts = best
        return [round_of(nodes) for nodes in np.split(order, sorted(cuts)) if len(nodes)]

    def restricted(self, axes: Axes) -> tuple["Tree", list[int]]:
        """The tree of some coordinates, numbered as they are listed, and the nodes that it keeps."""
        branches = np.bincount([self.homes[axis] for axis in axes], minlength=len(self.parents))
        for node in range(len(branches) - 1, 0, -1):
            branches[self.parents[node]] += branches[node] > 0
        kept, heirs = np.flatnonzero(branches > 1).tolist(), {-1: -1}
        places = {node: place for place, node in enumerate(kept)}
        for node, parent in enumerate(self.parents):
            heirs[node] = places.get(node, heirs[parent])
        parents = tuple(heirs[self.parents[node]] for node in kept)
        return tree_of(parents, tuple(heirs[self.homes[axis]] for axis in axes)), kept

    def written(self, labels: Sequence[str]) -> str:
        """As the constructor's arguments, with these texts for the nodes' copulas."""
        leaves: list[list[str]] = [[] for _ in self.parents]
        branches: list[list[str]] = [[] for _ in self.parents]
        for axis, home in enumerate(self.homes):
            leaves[home].append(str(axis))
        for node in reversed(range(len(leaves))):
            text = f"{labels[node]}, [{', '.join(leaves[node] + branches[node][::-1])}]"
            branches[self.parents[node]].append(f"({text})")
        return text


@lru_cache(maxsize=256)
def tree_of(parents: tuple[int, ...], homes: tuple[int, ...]) -> Tree:
    if parents[:1] != (-1,) or not all(0 <= p < k for k, p in enumerate(parents) if k):
        raise ValueError("Each node's parent must be an earlier node, and the root's must be -1.")
    if not all(0 <= home < len(parents) for home in homes):
        raise ValueError(f"Each coordinate's node must be a number from 0 to {len(parents) - 1}.")
    tree, counts = Tree(parents, homes), np.bincount([*parents[1:], *homes], minlength=len(parents))
    if counts.min() < 2:
        raise ValueError(
            f"A node needs at least two children, but that of the coordinates {tree.coordinates[counts.argmin()]} "
            f"has {counts.min()}. Put a lone child in the node's place."
        )
    return tree


def _children(children: Any) -> Iterator[Any]:
    if not isinstance(children, list | tuple | range | np.ndarray):
        raise TypeError(f"A node's children must be a list, got {children!r:.80}. {_FORM}")
    return iter(children)


def read_tree(root: Any, children: Any) -> tuple[Tree, list[Any]]:
    """The constructor's arguments as a tree and its nodes' copulas, in the order written."""
    copulas, parents, homes = [root], [-1], {}
    open_nodes, end = [(0, _children(children))], object()
    while open_nodes:  # a tree can be deeper than Python's recursion goes
        node, child = open_nodes[-1][0], next(open_nodes[-1][1], end)
        if child is end:
            open_nodes.pop()
        elif isinstance(child, int | np.integer) and not isinstance(child, bool):
            if child in homes:
                raise ValueError(f"The coordinate {child} appears twice in the tree; each belongs to one node.")
            homes[int(child)] = node
        elif isinstance(child, tuple | list) and len(child) == 2 and not isinstance(child[0], int | np.integer):
            open_nodes.append((len(copulas), _children(child[1])))
            copulas.append(child[0])
            parents.append(node)
        else:
            raise TypeError(f"Nested cannot read the child {child!r:.80}. {_FORM}")
    if (gap := next(k for k in itertools.count() if k not in homes)) < len(homes):
        raise ValueError(f"A tree of {len(homes)} coordinates numbers them 0 to {len(homes) - 1}, but lacks {gap}.")
    return tree_of(tuple(parents), tuple(homes[k] for k in range(len(homes)))), copulas
