"""The compiled loops behind `Pattern`."""

import numpy as np

from setka.support.arrays import Floats, Indices
from setka.support.compilation import inner, kernel


@kernel
def couple_columns(
    indptr: Indices, indices: Indices, column_ptr: Indices, column_rows: Indices, size: int
) -> tuple[Indices, Indices]:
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
def permute_entries(indptr: Indices, indices: Indices, place: Indices) -> tuple[Indices, Indices, Indices]:
    size = len(place)
    ptr = np.zeros(size + 2, np.int32)
    for j in range(size):
        for p in range(indptr[j], indptr[j + 1]):
            ptr[min(place[j], place[indices[p]]) + 2] += 1
    for j in range(size):
        ptr[j + 2] += ptr[j + 1]
    rows = np.empty(len(indices), np.int32)
    places = np.empty(len(indices), np.int32)
    for j in range(size):
        for p in range(indptr[j], indptr[j + 1]):
            column = min(place[j], place[indices[p]])
            rows[ptr[column + 1]] = max(place[j], place[indices[p]])
            places[ptr[column + 1]] = p
            ptr[column + 1] += 1
    return ptr[: size + 1], rows, places


@inner
def _find_entry(indptr: Indices, indices: Indices, row: int, column: int) -> int:
    low, high = indptr[column], indptr[column + 1]
    while high - low > 16:
        middle = (low + high) // 2
        if indices[middle] <= row:
            low = middle
        else:
            high = middle
    for place in range(low, high):
        if indices[place] == row:
            return place
    return -1


@kernel
def transpose(indptr: Indices, indices: Indices, data: Floats, size: int) -> tuple[Indices, Indices, Floats]:
    """The first `size` columns. With empty `data`, only their pattern."""
    ptr = np.zeros(size + 2, np.int32)
    for column in indices:
        if column < size:
            ptr[column + 2] += 1
    for j in range(size):
        ptr[j + 2] += ptr[j + 1]
    rows = np.empty(ptr[-1], np.int32)
    values = np.empty(ptr[-1] if len(data) else 0)
    for row in range(len(indptr) - 1):
        for p in range(indptr[row], indptr[row + 1]):
            if indices[p] < size:
                at = ptr[indices[p] + 1]
                rows[at] = row
                ptr[indices[p] + 1] = at + 1
                if len(data):
                    values[at] = data[p]
    return ptr[: size + 1], rows, values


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
    """Each column is summed in `work`. What lands above the diagonal stays there, as no later column reads it."""
    (row_ptr, columns, data) = by_row
    (column_ptr, rows, own) = by_column
    for j in range(first, last):
        for p in range(column_ptr[j], column_ptr[j + 1]):
            row = np.uint32(rows[p])
            times = own[p] * weights[row]
            for q in range(np.uint32(row_ptr[row]), np.uint32(row_ptr[row + 1])):
                work[np.uint32(columns[q])] += times * data[q]
        for p in range(indptr[j], indptr[j + 1]):
            values[p] += work[np.uint32(indices[p])]
            work[np.uint32(indices[p])] = 0.0


@kernel
def fill_bilinear_forms(
    left_ptr: Indices,
    left_columns: Indices,
    left: Floats,
    right_ptr: Indices,
    right_columns: Indices,
    right: Floats,
    same: bool,
    indptr: Indices,
    indices: Indices,
    values: Floats,
    first: int,
    last: int,
    out: Floats,
) -> None:
    size = len(indptr) - 1
    for row in range(first, last):
        total = 0.0
        for p in range(left_ptr[row], left_ptr[row + 1]):
            i = left_columns[p]
            if i < size:
                inner = 0.0
                for q in range(right_ptr[row], p if same else right_ptr[row + 1]):
                    j = right_columns[q]
                    if j < size:
                        place = _find_entry(indptr, indices, max(i, j), min(i, j))
                        inner += right[q] * values[place] if place >= 0 else np.nan
                total += left[p] * (2 * inner + left[p] * values[indptr[i]] if same else inner)
        out[row] = total
