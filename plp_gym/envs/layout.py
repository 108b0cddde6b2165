"""The layout of an observation: its keys, their sizes and bounds, and where each lies in the row of numbers.

A kernel writes a whole observation into one flat row, which the environment slices into a ``Dict``. Both read the
places from a ``Layout``, so the order and the sizes are written only here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.model.instance import Instance, horizon_of
from plp_gym.signals.columns import COLUMNS, VALUE_LIMIT
from plp_gym.signals.options import SIGNAL_FEATURES
from plp_gym.signals.pace import CEILING, OPTION_FEATURES
from plp_gym.support.checks import within_limit
from plp_gym.support.jit import record_type

MAX_USE_SHOWN = 2.0  # observation="full" shows a use up to this multiple of the resource's capacity.
_MAX_ELAPSED = 100.0  # "elapsed" is ln(1 + arrivals served), which never comes near this.

# Where each key starts in the row, as the kernels read it. A kernel reads only the keys of its observation.
STARTS = record_type(
    time_left=np.int64,
    elapsed=np.int64,
    remaining=np.int64,
    least_held=np.int64,
    pace=np.int64,
    option_values=np.int64,
    displaced=np.int64,
    signals=np.int64,
    episode=np.int64,
    options=np.int64,
    uses=np.int64,
    opens_in=np.int64,
    closes_in=np.int64,
)


class Key(NamedTuple):
    """One key of an observation: how many numbers it has, and their bounds."""

    name: str
    size: int
    low: float
    high: float


class Layout:
    """The places of an observation's keys in its row.

    Args:
        keys: in the order in which they lie in the row. Those of size 0 are left out.

    Attributes:
        keys: the keys that the observation has.
        spans: each key's slice of the row, by name.
        starts: an array of one ``STARTS`` record, for the kernels.
        width: the length of the row.
    """

    def __init__(self, keys: list[Key]) -> None:
        self.keys = [key for key in keys if key.size]
        self.spans: dict[str, slice] = {}
        self.starts = np.zeros(1, STARTS)
        self.width = 0
        for key in self.keys:
            self.starts[key.name] = self.width
            self.spans[key.name] = slice(self.width, self.width + key.size)
            self.width += key.size


def graph_layout(max_options: int, max_uses: int) -> Layout:
    """Lay out ``observation="graph"``, which is the same on every market."""
    rows = {"episode": 1, "options": max_options, "uses": max_uses}
    high = max(VALUE_LIMIT, max_options, max_uses)
    return Layout(
        [Key(name, rows[name] * len(columns), -VALUE_LIMIT, high) for name, columns in COLUMNS.items()]
    )


def market_layout(kind: str, market: Instance, max_options: int) -> Layout:
    """Lay out one of the observations whose keys depend on the market.

    Args:
        kind: "full", "features" or "signals"; or "market", which is what ``control="prices"`` shows.
        market: the resources and the rules.
        max_options: how many options of an arrival the observation has room for.
    """
    resources = market.resources
    if horizon_of(market) == "unknown":
        keys = [Key("elapsed", 1, 0.0, _MAX_ELAPSED)]
    else:
        keys = [Key("time_left", 1, 0.0, 1.0)]
    by_resource = kind in ("full", "market")
    if by_resource:
        keys.append(Key("remaining", resources, 0.0, 1.0))
        if market.free_disposal:
            keys.append(Key("least_held", resources, 0.0, CEILING))
    if kind == "features":
        keys.append(Key("options", max_options * len(OPTION_FEATURES), -1.0, CEILING))
    elif kind == "signals":
        keys.append(Key("signals", max_options * len(SIGNAL_FEATURES), -1.0, 1.0))
    elif kind == "market":
        keys.append(Key("pace", resources, -1.0, 1.0))
    else:
        within_limit("observed numbers", max_options * resources, "observation='full' (try 'features')")
        keys.append(Key("option_values", max_options, 0.0, CEILING))
        keys.append(Key("uses", max_options * resources, 0.0, MAX_USE_SHOWN))
        if market.free_disposal:
            keys.append(Key("displaced", max_options, 0.0, CEILING))
    if market.windows is not None:
        if by_resource:
            keys.append(Key("opens_in", resources, 0.0, 1.0))
        keys.append(Key("closes_in", resources if by_resource else max_options, 0.0, 1.0))
    return Layout(keys)
