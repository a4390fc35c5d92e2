"""The table of enumerative shaping: how many ways there are to finish a sequence."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .bounds import LIMB_BITS, Sphere

Node = tuple[int, int]


class Trellis:
    """Numbers a sphere's sequences in lexicographic order.

    A node is the energy and the excess spent so far. The counts of one position are the array
    (limbs, rows, columns) at `table[starts[position]]`, with `sizes[position]` limbs. Spare bits
    above each limb's 56 let numpy add the branches first and carry afterwards.
    """

    def __init__(self, sphere: Sphere, size_bits: int) -> None:
        self.length = sphere.length
        self.steps = sphere.steps
        self.rows, self.columns = sphere.shape
        nodes = self.rows * self.columns
        self.table = np.zeros(sphere.table_items(size_bits) + nodes, np.int64)
        self.starts = np.zeros(self.length + 1, np.int64)
        self.sizes = np.ones(self.length + 1, np.int64)
        self.table[:nodes] = sphere.inside().ravel()
        self._prune(self.length, self.table[:nodes].reshape(1, self.rows, self.columns))
        for position in reversed(range(self.length)):
            self._fill(position)

    def _fill(self, position: int) -> None:
        rows, columns = self.rows, self.columns
        size, first = self.sizes[position + 1], self.starts[position + 1]
        start = first + size * rows * columns
        following = self.table[first:start].reshape(size, rows, columns)
        layer = self.table[start : start + (size + 1) * rows * columns].reshape(-1, rows, columns)
        for limb in range(size):
            counts = layer[limb]
            for row, column in self.steps:
                if row < rows and column < columns:
                    counts[: rows - row, : columns - column] += following[limb, row:, column:]
            np.right_shift(counts, LIMB_BITS, out=layer[limb + 1])
            counts &= (1 << LIMB_BITS) - 1
        self._prune(position, layer)
        self.starts[position] = start
        self.sizes[position] = size + layer[size].any()

    def _prune(self, position: int, layer: NDArray[np.int64]) -> None:
        """Zero the counts of nodes that no sequence may pass. A sphere has none."""

    def count(self, position: int, node: Node) -> int:
        """The ways to finish from `node`, with `position` amplitudes placed."""
        row, column = node
        if row >= self.rows or column >= self.columns:
            return 0
        nodes = self.rows * self.columns
        first = self.starts[position] + row * self.columns + column
        count = 0
        for limb in self.table[first : first + self.sizes[position] * nodes : nodes][::-1].tolist():
            count = count << LIMB_BITS | limb
        return count

    def after(self, node: Node, level: int) -> Node:
        return node[0] + self.steps[level][0], node[1] + self.steps[level][1]

    def path(self, index: int) -> list[int]:
        """The levels of sequence number `index`."""
        node, levels = (0, 0), []
        for position in range(1, self.length + 1):
            level = 0
            while index >= (branch := self.count(position, self.after(node, level))):
                index -= branch
                level += 1
            levels.append(level)
            node = self.after(node, level)
        return levels

    def index(self, levels: Sequence[int]) -> int | None:
        """The number of a sequence, or None if it leaves the trellis."""
        node, index = (0, 0), 0
        for position, level in enumerate(levels, start=1):
            index += sum(self.count(position, self.after(node, lower)) for lower in range(level))
            node = self.after(node, level)
            if not self.count(position, node):
                return None
        return index

    def occurrences(self, used: int) -> list[int]:
        """How often each level occurs in the first `used` sequences.

        They are the last one and the whole branches that leave it downwards. A whole branch
        holds every permutation of its endings, so all its positions count alike.
        """
        levels = range(len(self.steps))
        totals = [0 for _ in levels]
        node, sharing = (0, 0), used
        for position, taken in enumerate(self.path(used - 1), start=1):
            for lower in range(taken):
                branch = self.after(node, lower)
                size = self.count(position, branch)
                totals[lower] += size
                sharing -= size
                if free := self.length - position:
                    for level in levels:
                        totals[level] += free * self.count(position + 1, self.after(branch, level))
            totals[taken] += sharing
            node = self.after(node, taken)
        return totals
