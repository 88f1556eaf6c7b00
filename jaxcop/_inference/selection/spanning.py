"""The shape of one tree: the links, among those allowed, with the most strength in all."""

from collections.abc import Callable

import numpy as np

from jaxcop._vines.structure import Components

# (count of nodes, links [m, 2], their strengths) to the indices of the chosen ones. Ties go to the earlier link.
Spanning = Callable[[int, np.ndarray, np.ndarray], list[int]]


def _greedy(count: int, links: np.ndarray, strengths: np.ndarray, most_links: int) -> list[int]:
    components, degrees, chosen = Components(), [0] * count, []
    order = np.argsort(-strengths, kind="stable")
    for k, (a, b) in zip(order.tolist(), links[order].tolist(), strict=True):
        if max(degrees[a], degrees[b]) < most_links and components.join(a, b):
            degrees[a], degrees[b] = degrees[a] + 1, degrees[b] + 1
            chosen.append(k)
            if len(chosen) == count - 1:
                break
    return chosen


def any_tree(count: int, links: np.ndarray, strengths: np.ndarray) -> list[int]:
    """Kruskal's method."""
    return _greedy(count, links, strengths, count)


def star(count: int, links: np.ndarray, strengths: np.ndarray) -> list[int]:
    """After a star, all links are allowed again."""
    centre = np.argmax(np.bincount(links.ravel(), np.repeat(strengths, 2)))
    return np.flatnonzero((links == centre).any(1)).tolist()


def path(count: int, links: np.ndarray, strengths: np.ndarray) -> list[int]:
    """The greedy one, with stretches reversed while that helps. After a path, only a path is allowed."""
    chosen = _greedy(count, links, strengths, 2)
    if len(links) == count - 1:
        return chosen
    index, table = np.full((count + 1, count + 1), -1), np.zeros((count + 1, count + 1))
    index[*links.T] = index[*links.T[::-1]] = np.arange(len(links))
    table[*links.T] = table[*links.T[::-1]] = strengths
    tour = [count, int(np.argmin(np.bincount(links[chosen].ravel())))]  # an extra node closes it into a loop
    while len(tour) <= count:
        tour.append(next(int(k) for k in np.flatnonzero(np.isin(index[tour[-1]], chosen)) if k != tour[-2]))
    while True:
        here, following = np.array(tour), np.roll(tour, -1)
        own = table[here, following]
        gains = np.triu(table[np.ix_(here, here)] + table[np.ix_(following, following)] - own - own[:, None], 2)
        if gains.max() < 1e-12:
            return index[here[1:-1], here[2:]].tolist()
        start, stop = np.add(np.unravel_index(gains.argmax(), gains.shape), 1)
        tour[start:stop] = tour[start:stop][::-1]


SHAPES: dict[str, Spanning] = {"r": any_tree, "c": star, "d": path}
