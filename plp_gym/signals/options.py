"""The running signals as a few numbers for each option, whatever the number of resources."""

from __future__ import annotations

import numpy as np

from plp_gym.engine.rules import displaced
from plp_gym.engine.state import State, now, options, uses
from plp_gym.signals.running import CANDIDATES, Signals, read
from plp_gym.support.jit import inner

# An option's lead is its gain at a set of prices, less the best other choice's, declining included.
_PRICES = (*CANDIDATES, "mean")
SIGNAL_FEATURES = (
    *(f"lead_{name}" for name in _PRICES),
    "best_descent",
    "best_mean",
    "gain",
    "displaced",
    "grain",
)
_LEADS, _WIDTH = len(_PRICES), len(SIGNAL_FEATURES)
_CLOSE = 0.05  # A lead of this share of the arrival's best value shows as a half.


@inner
def describe_by_signals(s: State, signals: Signals, mask: np.ndarray, out: np.ndarray) -> None:
    """Write the ``SIGNAL_FEATURES`` of each feasible option, all between -1 and 1, to a cleared ``out``."""
    span, top = options(s, now(s)), 1e-300
    for option in span:
        top = max(top, s.values[option])
    for k, option in enumerate(span):
        if mask[k + 1]:
            _write_gains(s, signals, option, top, out[k * _WIDTH :])
    for prices in range(_LEADS):
        best, second, winner = 0.0, 0.0, -1
        for k in range(len(span)):
            gain = out[k * _WIDTH + prices] if mask[k + 1] else -1.0
            second = max(second, min(best, gain))
            if gain > best:
                best, winner = gain, k
        for k in range(len(span)):
            if mask[k + 1]:
                lead = out[k * _WIDTH + prices] - (second if k == winner else best)
                out[k * _WIDTH + prices] = lead / (abs(lead) + _CLOSE)
        if winner >= 0 and prices == 0:
            out[winner * _WIDTH + _LEADS] = 1.0
        if winner >= 0 and prices == _LEADS - 1:
            out[winner * _WIDTH + _LEADS + 1] = 1.0


@inner
def _write_gains(s: State, signals: Signals, option: int, top: float, out: np.ndarray) -> None:
    """The option's gains as shares of the arrival's best value, where its leads will stand; and the rest."""
    value, grain = s.values[option], 0.0
    for prices in range(_LEADS):
        out[prices] = value / top
    for u in uses(s, option):
        j = s.resource[u]
        reading, per_top = read(s, signals, j), s.amount[u] / top
        for prices in range(_LEADS - 1):
            paid = min(per_top * max(reading[prices], s.least[j]), 1e6)
            out[prices] -= paid
            out[_LEADS - 1] -= paid / (_LEADS - 1)
        grain = max(grain, s.amount[u] / max(s.capacities[j] - s.used[j], s.amount[u]))
    out[_LEADS + 2] = max(out[_LEADS - 1], -1.0)
    out[_LEADS + 3] = displaced(s, option) / top
    out[_LEADS + 4] = np.sqrt(grain)
