"""The inputs that a network gets from the rows of the graph. ``GraphPolicy`` and the compiled agents share them.

An input is a column of ``columns.py``, with three changes:

1. ``usual_value`` becomes ``ln(usual_value + 0.01)``.
2. A column that is the logarithm of a count becomes ``2 / sqrt(count)``. That is how noise shrinks with a count, and
   it levels off in episodes that are longer than those that the network was trained on.
3. Every input is clipped to the range from -4 to 4.

An option's value is not an input, so a price cannot follow the bid. The network's output y becomes a factor on what a
use is usually worth, ``exp(min(y - 0.7, 6))``.

The twin of these kernels is ``GraphPolicy``, in torch. ``tests/sb3/test_export.py`` compares the two.
"""

from __future__ import annotations

import numpy as np

from plp_gym.signals.columns import EpisodeRow, OptionRow, UseRow
from plp_gym.support.jit import inner

# The columns before these only number the rows, or hold the option's value.
FIRST_USE_COLUMN = UseRow._fields.index("usual_value")
FIRST_OPTION_COLUMN = OptionRow._fields.index("displaced")
USE_INPUTS = UseRow._fields[FIRST_USE_COLUMN:]
OPTION_INPUTS = OptionRow._fields[FIRST_OPTION_COLUMN:]
EPISODE_INPUTS = EpisodeRow._fields
INPUTS = (*USE_INPUTS, *OPTION_INPUTS, *EPISODE_INPUTS)
COUNT_INPUTS = ("log_uses_left", "log_capacity", "log_offers", "log_sales", "log_arrivals")

USUAL_VALUE_OFFSET = 0.01
INPUT_LIMIT = 4.0
# Before training, the output is about 0, so a use costs half of what it is usually worth.
INITIAL_LOG_FACTOR = -0.7
MAX_LOG_FACTOR = 6.0

_USE_COUNTS = tuple(k for k, name in enumerate(USE_INPUTS) if name in COUNT_INPUTS)
_EPISODE_COUNTS = tuple(k for k, name in enumerate(EPISODE_INPUTS) if name in COUNT_INPUTS)


@inner
def _clipped(number: float) -> float:
    return min(max(number, -INPUT_LIMIT), INPUT_LIMIT)


@inner
def write_inputs(numbers: tuple[float, ...], out: np.ndarray) -> None:
    """Clip the numbers, and write them to the start of ``out``."""
    for k in range(len(numbers)):
        out[k] = _clipped(numbers[k])


@inner
def write_use_inputs(row: UseRow, out: np.ndarray) -> None:
    """Write the ``USE_INPUTS`` to the start of ``out``."""
    for k in range(len(row) - FIRST_USE_COLUMN):
        out[k] = _clipped(row[FIRST_USE_COLUMN + k])
    out[0] = _clipped(np.log(row.usual_value + USUAL_VALUE_OFFSET))
    for k in _USE_COUNTS:
        out[k] = _clipped(2 * np.exp(-row[FIRST_USE_COLUMN + k] / 2))


@inner
def write_episode_inputs(row: EpisodeRow, out: np.ndarray) -> None:
    """Write the ``EPISODE_INPUTS`` to the start of ``out``."""
    write_inputs(row, out)
    for k in _EPISODE_COUNTS:
        out[k] = _clipped(2 * np.exp(-row[k] / 2))


@inner
def factor_of(output: float) -> float:
    """Return the factor on a use's usual worth that the network's output stands for."""
    return np.exp(min(output + INITIAL_LOG_FACTOR, MAX_LOG_FACTOR))
