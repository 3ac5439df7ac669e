"""The compiled loops behind `Pattern`.

Several of them sort entries into columns by counting. Their array of column starts has two spare places: column j is
counted at j + 2, and after a running sum, place j + 1 is the cursor at which it is filled. When all columns are
full, place j holds the start of column j.
"""

import numpy as np

from setka.support.arrays import Floats, Indices
from setka.support.kernels import inner_kernel, kernel


@kernel
def couple_columns(
    indptr: Indices, indices: Indices, column_ptr: Indices, column_rows: Indices, size: int
) -> tuple[Indices, Indices]:
    """The pattern of the lower triangle of AᵀA, from the pattern of A by rows and by columns."""
    starts = np.zeros(size + 2, np.int32)
    rows = np.empty(0, np.int32)
    seen = np.empty(size, np.int32)
    # The first pass counts and the second fills. Visiting rows in order leaves each column sorted.
    for filling in range(2):
        for i in range(size):
            seen[i] = i
            if filling:
                rows[starts[i + 1]] = i
            starts[i + 2 - filling] += 1
            for k in range(column_ptr[i], column_ptr[i + 1]):
                for p in range(indptr[column_rows[k]], indptr[column_rows[k] + 1]):
                    j = indices[p]
                    if j < i and seen[j] != i:
                        seen[j] = i
                        if filling:
                            rows[starts[j + 1]] = i
                        starts[j + 2 - filling] += 1
        if not filling:
            for i in range(size):
                starts[i + 2] += starts[i + 1]
            rows = np.empty(starts[size + 1], np.int32)
    return starts[: size + 1], rows


@kernel
def permute_entries(indptr: Indices, indices: Indices, new_column: Indices) -> tuple[Indices, Indices, Indices]:
    """The loop of `Pattern.entries_by_column`."""
    size = len(new_column)
    starts = np.zeros(size + 2, np.int32)
    for j in range(size):
        for entry in range(indptr[j], indptr[j + 1]):
            starts[min(new_column[j], new_column[indices[entry]]) + 2] += 1
    for j in range(size):
        starts[j + 2] += starts[j + 1]
    rows = np.empty(len(indices), np.int32)
    positions = np.empty(len(indices), np.int32)
    for j in range(size):
        for entry in range(indptr[j], indptr[j + 1]):
            column = min(new_column[j], new_column[indices[entry]])
            rows[starts[column + 1]] = max(new_column[j], new_column[indices[entry]])
            positions[starts[column + 1]] = entry
            starts[column + 1] += 1
    return starts[: size + 1], rows, positions


@inner_kernel
def _find_entry(indptr: Indices, indices: Indices, row: int, column: int) -> int:
    """The position of an entry among a pattern's values, or -1 if the pattern lacks it."""
    low, high = indptr[column], indptr[column + 1]
    while high - low > 16:
        middle = (low + high) // 2
        if indices[middle] <= row:
            low = middle
        else:
            high = middle
    for entry in range(low, high):
        if indices[entry] == row:
            return entry
    return -1


@kernel
def transpose(indptr: Indices, indices: Indices, data: Floats, size: int) -> tuple[Indices, Indices, Floats]:
    """The first `size` columns of a CSR matrix, stored by columns. If `data` is empty, only their pattern is made."""
    starts = np.zeros(size + 2, np.int32)
    for column in indices:
        if column < size:
            starts[column + 2] += 1
    for j in range(size):
        starts[j + 2] += starts[j + 1]
    rows = np.empty(starts[-1], np.int32)
    values = np.empty(starts[-1] if len(data) else 0)
    for row in range(len(indptr) - 1):
        for entry in range(indptr[row], indptr[row + 1]):
            if indices[entry] < size:
                cursor = starts[indices[entry] + 1]
                rows[cursor] = row
                starts[indices[entry] + 1] = cursor + 1
                if len(data):
                    values[cursor] = data[entry]
    return starts[: size + 1], rows, values


@kernel
def add_normal_products(
    by_row: tuple[Indices, Indices, Floats],
    by_column: tuple[Indices, Indices, Floats],
    weights: Floats,
    indptr: Indices,
    indices: Indices,
    first: int,
    last: int,
    work: Floats,
    values: Floats,
) -> None:
    """Add the columns of AᵀPA from `first` up to `last` to `values`. A is given both by rows and by columns.

    Each column is summed in the dense vector `work`. Its entries above the diagonal are never cleared, because no later
    column reads them.
    """
    row_ptr, columns, data = by_row
    column_ptr, rows, column_data = by_column
    for j in range(first, last):
        for entry in range(column_ptr[j], column_ptr[j + 1]):
            row = np.uint32(rows[entry])
            weighted = column_data[entry] * weights[row]
            for other in range(np.uint32(row_ptr[row]), np.uint32(row_ptr[row + 1])):
                work[np.uint32(columns[other])] += weighted * data[other]
        for entry in range(indptr[j], indptr[j + 1]):
            values[entry] += work[np.uint32(indices[entry])]
            work[np.uint32(indices[entry])] = 0.0


@kernel
def fill_bilinear_forms(
    left_ptr: Indices,
    left_columns: Indices,
    left: Floats,
    right_ptr: Indices,
    right_columns: Indices,
    right: Floats,
    is_quadratic: bool,
    indptr: Indices,
    indices: Indices,
    values: Floats,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """The loop of `Pattern.bilinear_forms` over the rows from `first` up to `last`.

    If left and right are the same matrix, the form is quadratic, and each pair of columns is visited only once.
    """
    size = len(indptr) - 1
    for row in range(first, last):
        total = 0.0
        for p in range(left_ptr[row], left_ptr[row + 1]):
            i = left_columns[p]
            if i < size:
                inner_kernel = 0.0
                for q in range(right_ptr[row], p if is_quadratic else right_ptr[row + 1]):
                    j = right_columns[q]
                    if j < size:
                        entry = _find_entry(indptr, indices, max(i, j), min(i, j))
                        inner_kernel += right[q] * values[entry] if entry >= 0 else np.nan
                total += left[p] * (2 * inner_kernel + left[p] * values[indptr[i]] if is_quadratic else inner_kernel)
        out[row] = total
