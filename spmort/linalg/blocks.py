"""A symmetric sparse matrix of dense blocks, whose pattern is built once and refilled in place."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spmort.arrays import Floats, Ints
from spmort.errors import DataError
from spmort.linalg import bindings
from spmort.threads import one_thread

_FEW_BLOCKS, _MANY_ROWS = 200, 3000


class BlockMatrix:
    """A symmetric matrix with dense blocks on the diagonal and at ``(rows[k], columns[k])``.

    The blocks are put in a fill-reducing order, and the lower ones are stored so that `data` is at once
    a set of dense panels and the values of a CSC matrix: `cholesky` takes it with no conversion.

    Parameters
    ----------
    sizes
        The number of rows in each block row.
    rows, columns
        The blocks that exist, in either triangle. Repeats do no harm.
    block_order
        The order of elimination, if it is not to be chosen here.

    Attributes
    ----------
    data
        The stored values, which start at zero and are written in place.
    lower
        A CSC matrix that shares `data`: the blocks on and below the diagonal, in the order of elimination.
    block_order, order
        The blocks, and the single rows, in the order of elimination.

    Examples
    --------
    >>> matrix = BlockMatrix([2, 1], [1], [0])
    >>> matrix.block(0, 1)[:] = [[5.0], [6.0]]
    >>> matrix.tocsc().toarray()[2]
    array([5., 6., 0.])
    """

    def __init__(
        self, sizes: ArrayLike, rows: ArrayLike, columns: ArrayLike, *, block_order: ArrayLike | None = None
    ) -> None:
        self._sizes = sizes = np.asarray(sizes, dtype=np.intp)
        n = len(sizes)
        i, j = (np.r_[np.asarray(ends, dtype=np.intp), np.arange(n)] for ends in (rows, columns))
        if not n or sizes.min() < 1 or len(i) != len(j) or min(i.min(), j.min()) < 0 or max(i.max(), j.max()) >= n:
            raise DataError(f"BlockMatrix: give positive sizes, and pairs of block numbers from 0 to {n - 1}.")
        self.block_order: Ints = _fill_reducing(sizes, i, j) if block_order is None else np.asarray(block_order)
        if not np.array_equal(np.sort(self.block_order), np.arange(n)):
            raise DataError(f"BlockMatrix: block_order must list each of the {n} blocks once.")
        self._rank = np.argsort(self.block_order)
        self._keys = np.unique(self._key(i, j))
        column, row = np.divmod(self._keys, n)

        width = sizes[self.block_order]
        self._height = height = np.bincount(column, width[row]).astype(np.intp)
        top = _starts(height)[column]
        self._offsets = _starts(height * width)[column] + _starts(width[row]) - top
        self.order: Ints = _ranges(_starts(sizes)[self.block_order], width)

        count = int(height @ width)
        kind = np.int32 if count < 2**28 else np.int64  # The factor's indices must fit the same type.
        panel_rows = _ranges(_starts(width)[row], width[row]).astype(kind)
        runs = zip(np.split(panel_rows, np.cumsum(height)[:-1]), width, strict=True)
        indices = np.concatenate([run for run, repeats in runs for _ in range(repeats)])
        indptr = np.r_[0, np.cumsum(np.repeat(height, width))].astype(kind)
        self.lower = sparse.csc_array((np.zeros(count), indices, indptr), shape=(len(self.order),) * 2)
        self.lower.has_sorted_indices = True
        self.data: Floats = self.lower.data

    def __repr__(self) -> str:
        return f"<BlockMatrix of order {len(self.order):,}: {len(self._keys):,} blocks, {len(self.data):,} entries>"

    def locate(self, rows: ArrayLike, columns: ArrayLike) -> Ints:
        """Where blocks lie in `data`, for code that fills many at once.

        Parameters
        ----------
        rows, columns
            The block row and block column of each block. All must be in the pattern.

        Returns
        -------
        ndarray
            For each block ``(offset, down, across)``: its entry ``(a, b)`` is ``data[offset + a * down + b * across]``.

        Examples
        --------
        >>> matrix = BlockMatrix([2, 1], [1], [0])
        >>> offset, down, across = matrix.locate(0, 1)
        >>> matrix.data[offset + 1 * down + 0 * across] = 7
        >>> matrix.block(0, 1).tolist()
        [[0.0], [7.0]]
        """
        i, j = np.asarray(rows, dtype=np.intp), np.asarray(columns, dtype=np.intp)
        keys = self._key(i, j)
        found = np.searchsorted(self._keys, keys)
        if (self._keys[found] != keys).any():
            raise DataError("BlockMatrix: that block is not in the pattern. List it in rows and columns.")
        height, lower = self._height[keys // len(self._sizes)], self._rank[i] >= self._rank[j]
        return np.stack([self._offsets[found], np.where(lower, 1, height), np.where(lower, height, 1)], axis=-1)

    def block(self, row: int, column: int) -> Floats:
        """A writable view of one block. Writing to it also sets its transpose, across the diagonal.

        Parameters
        ----------
        row, column
            The block row and block column. The block must be in the pattern.

        Returns
        -------
        ndarray
            A view of `data`, of shape ``(sizes[row], sizes[column])``.

        Examples
        --------
        >>> matrix = BlockMatrix([2, 1], [1], [0])
        >>> matrix.block(0, 1)[:] = [[5.0], [6.0]]
        >>> matrix.block(1, 0).tolist()
        [[5.0, 6.0]]
        """
        offset, down, across = self.locate(row, column)
        shape = self._sizes[row], self._sizes[column]
        return np.lib.stride_tricks.as_strided(self.data[offset:], shape, (8 * down, 8 * across))

    def positions(self, rows: Ints, columns: Ints) -> Ints:
        """Where single entries lie in `data`.

        Outside the diagonal blocks, entries ``(i, j)`` and ``(j, i)`` have the same position.

        Parameters
        ----------
        rows, columns
            The row and the column of each entry, as integer arrays in the caller's ordering.

        Returns
        -------
        ndarray
            An index into `data` for each entry.

        Examples
        --------
        >>> import numpy as np
        >>> matrix = BlockMatrix([2, 1], [1], [0])
        >>> matrix.data[matrix.positions(np.arange(3), np.arange(3))] = [1, 2, 3]
        >>> matrix.tocsc().diagonal().tolist()
        [1.0, 2.0, 3.0]
        """
        starts = _starts(self._sizes)
        i, j = (np.searchsorted(starts, index, side="right") - 1 for index in (rows, columns))
        offset, down, across = self.locate(i, j).T
        return offset + (rows - starts[i]) * down + (columns - starts[j]) * across

    def tocsc(self) -> sparse.csc_array:
        """The matrix as an ordinary SciPy sparse array.

        Returns
        -------
        csc_array
            A copy with both triangles, in the caller's ordering.

        Examples
        --------
        >>> matrix = BlockMatrix([1, 1], [1], [0])
        >>> matrix.block(1, 0)[:] = 5
        >>> matrix.tocsc().toarray().tolist()
        [[0.0, 5.0], [5.0, 0.0]]
        """
        return mirrored(self.lower, self.order)

    def _key(self, i: Ints, j: Ints) -> Ints:
        """A number for each pair of blocks, which sorts them by column and then by row of the lower triangle."""
        a, b = self._rank[i], self._rank[j]
        return np.minimum(a, b) * len(self._sizes) + np.maximum(a, b)


def mirrored(lower: sparse.csc_array, order: Ints) -> sparse.csc_array:
    """The symmetric matrix whose rows and columns, taken in `order`, have this lower triangle."""
    coo = sparse.tril(lower, format="coo")
    i, j, off = order[coo.row], order[coo.col], coo.row != coo.col
    return sparse.csc_array((np.r_[coo.data, coo.data[off]], (np.r_[i, j[off]], np.r_[j, i[off]])), coo.shape)


def _fill_reducing(sizes: Ints, i: Ints, j: Ints) -> Ints:
    """An ordering of the graph of blocks, which is far smaller than that of the entries.

    CHOLMOD's is by minimum degree. For a few large blocks minimum fill is affordable, and saves a tenth of the work.
    CHOLMOD then only puts it in postorder.
    """
    by_fill = len(sizes) <= _FEW_BLOCKS and sizes.sum() >= _MANY_ROWS
    order = _minimum_fill(sizes, i, j) if by_fill else np.arange(len(sizes))
    i, j = np.argsort(order)[[i, j]]
    graph = sparse.csc_array((np.ones(len(i)), (np.maximum(i, j), np.minimum(i, j))), shape=(len(sizes),) * 2)
    graph.sum_duplicates()
    return order[bindings.analyse(graph, reorder=not by_fill).panels.pivots]


def _minimum_fill(sizes: Ints, i: Ints, j: Ints) -> Ints:
    """Eliminate in turn the block that joins the fewest pairs of rows that were apart."""
    joined, order = np.zeros((len(sizes),) * 2, dtype=bool), list[int]()
    joined[i, j] = joined[j, i] = True
    with one_thread():
        for _ in sizes:
            neighbours = joined * sizes.astype(float)
            fill = np.vecdot(neighbours @ ~joined, neighbours)
            fill[order] = np.inf
            order.append(k := int(fill.argmin()))
            joined |= np.outer(joined[k], joined[k])
            joined[k] = joined[:, k] = False
    return np.array(order)


def _starts(lengths: Ints) -> Ints:
    return np.cumsum(lengths) - lengths


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges from each start, end to end."""
    return np.repeat(starts - _starts(lengths), lengths) + np.arange(lengths.sum())
