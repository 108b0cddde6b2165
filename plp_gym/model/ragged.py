"""Rows of uneven length, stored as one flat array and the offsets at which rows start."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from plp_gym.support.jit import kernel


def frozen(data: Any, dtype: Any = None) -> np.ndarray:
    """A read-only, contiguous view of ``data``; a copy only if its type must change."""
    view = np.ascontiguousarray(data, dtype).view()
    view.setflags(write=False)
    return view


def starts(lengths: np.ndarray | Sequence[int]) -> np.ndarray:
    """The offsets of rows of these lengths, with the total last."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.asarray(lengths).cumsum(out=offsets[1:], dtype=np.int64)
    return offsets


def owners(start: np.ndarray) -> np.ndarray:
    """The row of each flat entry."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))


def gather(start: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of the chosen ``rows``, and where their entries lie in the flat array."""
    lengths = start[rows + 1] - start[rows]
    offsets = starts(lengths)
    return offsets, np.repeat(start[rows] - offsets[:-1], lengths) + np.arange(offsets[-1])


def row_max(start: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """The largest of each row's entries and 0."""
    best = np.zeros(len(start) - 1)
    filled = start[1:] > start[:-1]
    if flat.size:
        best[filled] = np.maximum.reduceat(flat, start[:-1][filled])
    return np.maximum(best, 0.0)


@kernel
def longest(start: np.ndarray) -> int:
    """The length of the longest row."""
    most = 0
    for row in range(len(start) - 1):
        most = max(most, start[row + 1] - start[row])
    return most


def totals(index: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Sums of ``weights`` by ``index``; floats even when there are none, unlike ``np.bincount``."""
    return np.bincount(index, weights, size).astype(np.float64, copy=False)
