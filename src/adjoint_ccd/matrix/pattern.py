"""Find and evaluate a sparse matrix that is known only by its products with vectors.

Columns that share no row have one color, and one product gives them all. This reads no code, so it
serves whatever can be differentiated: sparse products, solves within elements, outside models.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from adjoint_ccd.matrix.factors import DENSE_ROW

Product = Callable[[np.ndarray], np.ndarray]  # with each row of an array of BATCH rows
BATCH = 8
MAX_DENSE_ROWS = 100


class TooDense(Exception):
    """More than MAX_DENSE_ROWS rows have more than DENSE_ROW entries."""


class Pattern:
    """Where a square matrix may have entries.

    Attributes:
        dense: For each row, whether it is taken whole, by a product from the left.
        entries: Those of the other rows.
    """

    def __init__(self, entries: Any, dense: Any = False) -> None:
        entries = sp.csr_array(entries)
        self.dense = dense | (np.diff(entries.indptr) > DENSE_ROW)
        if self.dense.sum() > MAX_DENSE_ROWS:
            raise TooDense
        rows, columns = entries.tocoo().coords
        kept = ~self.dense[rows]
        self.entries = sp.csc_array((kept[kept], (rows[kept], columns[kept])), entries.shape)
        self._colors = _colors(self.entries)

    def __or__(self, other: "Pattern") -> "Pattern":
        return Pattern(self.entries + other.entries, self.dense | other.dense)

    def outside(self, other: "Pattern") -> list[tuple[int, int | None]]:
        """Some of its entries that the other lacks. A whole row has no column."""
        rows, columns = (self.entries > other.entries).nonzero()
        kept = np.flatnonzero(~other.dense[rows])[:1]
        whole = np.flatnonzero(self.dense & ~other.dense)
        return [(rows[i], columns[i]) for i in kept] + [(row, None) for row in whole]

    def evaluate(self, right: Product, left: Product) -> sp.csr_array:
        (rows, columns), n = self.entries.tocoo().coords, len(self.dense)
        values, (batch, place) = np.zeros(len(rows)), divmod(self._colors[columns], BATCH)
        for i, product in enumerate(_by_color(right, self._colors, np.ones(n))):
            values[batch == i] = product[place[batch == i], rows[batch == i]]
        matrix = sp.csr_array((values, (rows, columns)), (n, n))
        if (dense := np.flatnonzero(self.dense)).size:
            units = sp.eye_array(n, format="csr")[dense]
            matrix = matrix + units.T @ sp.csr_array(products(left, units.toarray()))
        matrix.eliminate_zeros()
        return sp.csr_array(matrix)


def probed(right: Product, n: int) -> Pattern:
    """The entries that are finite and not zero, by splitting blocks of columns again and again."""
    weights, width = np.random.default_rng(0).uniform(1, 2, n), 1
    while width < n:
        width *= BATCH
    blocks = Pattern(np.ones((n, 1)))
    while width > 1:
        width //= BATCH
        (rows, parents), parts = blocks.entries.tocoo().coords, np.arange(n) // width
        colors = BATCH * blocks._colors[parts // BATCH] + parts % BATCH
        found = [np.zeros((2, 0), int)]
        for color, product in enumerate(_by_color(right, colors, weights)):
            mine = np.flatnonzero(blocks._colors[parents] == color)
            part, entry = np.nonzero(abs(product[:, rows[mine]]) > 0)
            found.append(np.array([rows[mine[entry]], BATCH * parents[mine[entry]] + part]))
        places = np.hstack(found)
        entries = sp.csr_array((np.ones(places.shape[1], bool), places), (n, parts[-1] + 1))
        blocks = Pattern(entries, blocks.dense)
    return blocks


def products(product: Product, vectors: np.ndarray) -> np.ndarray:
    """With any number of rows, and at least one."""
    return np.vstack([product(batch) for (batch,) in batches(vectors)])[: len(vectors)]


def batches(*arrays: np.ndarray) -> Iterator[list[np.ndarray]]:
    """BATCH rows of each at a time, filled up with zeros, so that one program serves any number."""
    for first in range(0, len(arrays[0]), BATCH):
        parts = [array[first : first + BATCH] for array in arrays]
        yield [np.pad(part, ((0, BATCH - len(part)), (0, 0))) for part in parts]


def _by_color(right: Product, colors: np.ndarray, weights: np.ndarray) -> Iterator[np.ndarray]:
    for first in range(0, colors.max() + 1, BATCH):
        yield right((colors == first + np.arange(BATCH)[:, None]) * weights)


def _colors(entries: sp.csc_array) -> np.ndarray:
    """Each column takes the first color that none of its rows has. A row's colors are bits."""
    taken, colors = [0] * entries.shape[0], []
    for rows in np.split(entries.indices, entries.indptr[1:-1]):
        rows, used = rows.tolist(), 0
        for row in rows:
            used |= taken[row]
        free = ~used & (used + 1)
        for row in rows:
            taken[row] |= free
        colors.append(free.bit_length() - 1)
    return np.array(colors)
