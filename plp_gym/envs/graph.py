"""The kernel of ``observation="graph"``: the current arrival as a bipartite graph of options and resources.

``signals/rows.py`` computes the rows, and ``tests/literal_graph.py`` is the plain-Python twin of both files.
"""

from __future__ import annotations

import numpy as np

from plp_gym.engine.rules import fill_mask
from plp_gym.engine.state import State, now, options, passed, resource_of, uses, waiting
from plp_gym.forecasts.plan import Plan
from plp_gym.model.instance import Instance, uses_per_arrival
from plp_gym.signals.columns import OptionRow, UseRow
from plp_gym.signals.counts import Counts, count_arrival
from plp_gym.signals.rows import episode_row, option_row, totals_over, use_row
from plp_gym.support.checks import PlpError
from plp_gym.support.jit import Record, inner

_OPTION_WIDTH = len(OptionRow._fields)
_USE_WIDTH = len(UseRow._fields)


def require_room_for_uses(instance: Instance, max_uses: int) -> None:
    """Refuse an episode in which some arrival needs more than ``max_uses`` rows. The kernel does not check."""
    network = instance.bundles.network
    if network is None:
        needed = int(uses_per_arrival(instance).max())
        cause = f"the options of one arrival in this episode have {needed} uses of resources between them"
    else:
        needed = len(network.nodes) - 1
        cause = f"with paths='all', a path in this network can have {needed} links"
    if needed > max_uses:
        raise PlpError(
            f"max_uses={max_uses} is too few for observation='graph': {cause}. "
            f"Raise max_uses to {needed} or more"
        )


@inner
def observe_graph(
    s: State, plan: Plan, counts: Counts, starts: Record, out: np.ndarray, mask: np.ndarray
) -> None:
    """Write the episode's row, the options' rows and the uses' rows to a cleared ``out``."""
    fill_mask(s, mask)
    if not waiting(s):
        return
    count_arrival(s, counts, now(s))
    offered = options(s, now(s))
    totals = totals_over(s, counts, 0, len(s.capacities), passed(s))
    _write(episode_row(s, counts, totals, len(offered)), out[starts.episode :])
    for option in offered:
        for use in uses(s, option):
            counts.resources[resource_of(s, use)].first_row = 0
    option_rows = out[starts.options :]
    use_rows = out[starts.uses :]
    row = 0
    for k, option in enumerate(offered):
        if not mask[k + 1]:
            continue
        _write(option_row(s, counts, option), option_rows[k * _OPTION_WIDTH :])
        for use in uses(s, option):
            j = resource_of(s, use)
            if not counts.resources[j].first_row:
                counts.resources[j].first_row = row + 1
            _write(use_row(s, counts, j, s.amount[use], k + 1), use_rows[row * _USE_WIDTH :])
            row += 1


@inner
def _write(row: tuple[float, ...], out: np.ndarray) -> None:
    """Copy a row's columns to the start of ``out``."""
    for column in range(len(row)):
        out[column] = row[column]
