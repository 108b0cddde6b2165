"""Helpers for ragged arrays, whose rows have different lengths.

A ragged array is stored as one flat array and an array of offsets, ``start``. Row ``i`` is ``flat[start[i] :
start[i + 1]]``.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np


def frozen(data: Any, dtype: Any = None) -> np.ndarray:
    """Return a read-only, contiguous view of ``data``. It is copied only if its type or layout must change."""
    view = np.ascontiguousarray(data, dtype).view()
    view.setflags(write=False)
    return view


def starts(lengths: np.ndarray | Sequence[int]) -> np.ndarray:
    """Return the offsets of rows with these lengths, followed by the total: [2, 0, 3] gives [0, 2, 2, 5]."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.asarray(lengths).cumsum(out=offsets[1:], dtype=np.int64)
    return offsets


def owners(start: np.ndarray) -> np.ndarray:
    """Return the row of each entry of the flat array: the offsets [0, 2, 2, 5] give [0, 0, 2, 2, 2]."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))


def gather(start: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Select ``rows`` of a ragged array. Return their new offsets, and their entries' indices in the flat array."""
    lengths = start[rows + 1] - start[rows]
    offsets = starts(lengths)
    return offsets, np.repeat(start[rows] - offsets[:-1], lengths) + np.arange(offsets[-1])


def row_max(start: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Return the largest entry of each row, or 0 if the row is empty or all its entries are negative."""
    best = np.zeros(len(start) - 1)
    filled = start[1:] > start[:-1]
    if flat.size:
        best[filled] = np.maximum.reduceat(flat, start[:-1][filled])
    return np.maximum(best, 0.0)


def longest(start: np.ndarray) -> int:
    """Return the length of the longest row, or 0 if there are no rows."""
    return int((start[1:] - start[:-1]).max(initial=0))


def totals(index: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Return an array of length ``size`` whose entry ``k`` is the sum of the ``weights`` where ``index == k``.

    Unlike ``np.bincount``, this returns floats even if ``index`` is empty.
    """
    return np.bincount(index, weights, size).astype(np.float64, copy=False)
