"""The kernels that write each kind of observation but the graph, which is in ``graph.py``.

Each takes the same arguments. ``out`` is a row of zeros to fill, ``starts`` says where each key of the observation
begins in it (see ``layout.py``), and ``mask`` receives the action mask. Values are divided by the scale
``plan.value``, whose reciprocal is ``inverse_scale``.
"""

from __future__ import annotations

import math

import numpy as np

from plp_gym.engine.rules import displaced, fill_mask
from plp_gym.engine.state import State, knows_time, now, options, passed, uses, waiting
from plp_gym.envs.layout import MAX_USE_SHOWN
from plp_gym.forecasts.plan import Plan
from plp_gym.signals.options import write_signal_features
from plp_gym.signals.pace import CEILING, OPTION_FEATURES, pace, write_option_features
from plp_gym.signals.running import Signals
from plp_gym.support.jit import Record, inner

_FEATURE_WIDTH = len(OPTION_FEATURES)


@inner
def observe_full(
    s: State, plan: Plan, memory: None, starts: Record, out: np.ndarray, mask: np.ndarray
) -> None:
    """Write the time, what is left of each resource, and each option's value and uses."""
    fill_mask(s, mask)
    _write_time(s, starts, out)
    _write_resources(s, 1 / plan.value, starts, out)
    if waiting(s):
        _write_options(s, 1 / plan.value, starts, out)


@inner
def observe_features(
    s: State, plan: Plan, memory: None, starts: Record, out: np.ndarray, mask: np.ndarray
) -> None:
    """Write the time, and each option's ``OPTION_FEATURES``."""
    _write_time(s, starts, out)
    mask[0] = 1
    if not waiting(s):
        return
    progress = passed(s)
    inverse_scale = 1 / plan.value
    for k, option in enumerate(options(s, now(s))):
        features = out[starts.options + k * _FEATURE_WIDTH :]
        mask[k + 1] = write_option_features(s, plan, option, inverse_scale, progress, features)


@inner
def observe_signals(
    s: State, plan: Plan, signals: Signals, starts: Record, out: np.ndarray, mask: np.ndarray
) -> None:
    """Write the time, and each option's ``SIGNAL_FEATURES``."""
    fill_mask(s, mask)
    _write_time(s, starts, out)
    if waiting(s):
        write_signal_features(s, signals, mask, out[starts.signals :])


@inner
def observe_market(
    s: State, plan: Plan, memory: None, starts: Record, out: np.ndarray, mask: np.ndarray
) -> None:
    """Write the time and the state of each resource, for an agent that posts prices and so sees no arrival."""
    _write_time(s, starts, out)
    _write_resources(s, 1 / plan.value, starts, out)
    for j in range(len(s.capacities)):
        out[starts.pace + j] = pace(s, plan, j, passed(s))[0]


@inner
def no_calendar(s: State, starts: Record, out: np.ndarray, mask: np.ndarray) -> None:
    """Write nothing, for an observation without calendar keys."""


@inner
def resources_closing(s: State, starts: Record, out: np.ndarray, mask: np.ndarray) -> None:
    """Write the share of the episode until each resource opens, and until each closes."""
    progress = passed(s) if waiting(s) else 1.0
    for j in range(len(s.windows)):
        out[starts.opens_in + j] = max(s.windows[j, 0] - progress, 0.0)
        out[starts.closes_in + j] = max(s.windows[j, 1] - progress, 0.0)


@inner
def options_closing(s: State, starts: Record, out: np.ndarray, mask: np.ndarray) -> None:
    """Write the share of the episode until the first of each feasible option's resources closes."""
    if not waiting(s):
        return
    for k, option in enumerate(options(s, now(s))):
        closes = 1.0
        for u in uses(s, option):
            closes = min(closes, s.windows[s.resource[u], 1])
        out[starts.closes_in + k] = max(closes - passed(s), 0.0) * mask[k + 1]


@inner
def _write_time(s: State, starts: Record, out: np.ndarray) -> None:
    """Write the share of the episode that is left; or, if the horizon is hidden, ln(1 + arrivals served)."""
    if not knows_time(s):
        out[starts.elapsed] = math.log1p(s.clock.time)
    elif waiting(s):
        out[starts.time_left] = 1 - passed(s)


@inner
def _write_resources(s: State, inverse_scale: float, starts: Record, out: np.ndarray) -> None:
    """Write the share left of each resource and, under free disposal, the value that it would displace."""
    remaining = out[starts.remaining :]  # Indexing a slice from 0 lets the compiler vectorise the loop.
    for j in range(len(s.capacities)):
        remaining[j] = max(1 - s.used[j] / s.capacities[j], 0.0) if s.capacities[j] > 0 else 0.0
    if s.clock.free_disposal:
        least_held = out[starts.least_held :]
        for j in range(len(s.capacities)):
            least_held[j] = min(s.least[j] * inverse_scale, CEILING)


@inner
def _write_options(s: State, inverse_scale: float, starts: Record, out: np.ndarray) -> None:
    """Write each option's value, its use of every resource, and the value that it would displace."""
    resources = len(s.capacities)
    values = out[starts.option_values :]
    amounts = out[starts.uses :]
    for k, option in enumerate(options(s, now(s))):
        values[k] = min(s.values[option] * inverse_scale, CEILING)
        for u in uses(s, option):
            j = s.resource[u]
            amounts[k * resources + j] = min(s.amount[u] / s.capacities[j], MAX_USE_SHOWN)
        if s.clock.free_disposal:
            out[starts.displaced + k] = min(displaced(s, option) * inverse_scale, CEILING)
