"""PD_EXP, whose price is an exponentially weighted average of the values that a resource holds.

Source: Feldman, Henzinger, Korula, Mirrokni and Stein, "Online Stochastic Packing applied to Display Ad
Allocation" (2010), Section 4, update rule 3.

**The paper's rule.** Impression i goes to the advertiser j with the largest gain w_ij - beta_j, unless every gain
is negative. If j has a contract for n(j) impressions and holds the values w_1 >= w_2 >= ..., then::

              sum_{k=1..n(j)} w_k (1 + 1/n(j))^(k-1)
    beta_j = ----------------------------------------
                 n(j) ((1 + 1/n(j))^n(j) - 1)

**Our rule** covers any packing problem. When option o of arrival i is taken, its value w_io is split over the
resources that it uses, in proportion to amount / capacity. Each of them gains a *holding*, with::

    y = a_ioj / c_j                  the share of the capacity that the holding takes
    d = w_io (y / Y) / a_ioj         its value per unit, where Y is the sum of y over the option's resources

Number a resource's h holdings so that d_1 >= d_2 >= ... >= d_h, and let y_mean be the mean of their y_k. Then::

    S = sum_k d_k y_k prod_{l<k} (1 + y_l)
    P = prod_k (1 + y_k)
    E = (1 + y_mean)^((1 - sum_k y_k) / y_mean)
    beta_j = S / (P E - 1)

E is what P would still be multiplied by if holdings of the mean size filled the rest of the capacity.

**On display ads the two are equal.** There a_ioj = 1 and c_j = n(j), so d_k = w_k and y_k = 1/n(j). Hence S is the
paper's numerator over n(j), and P E = (1 + 1/n(j))^h (1 + 1/n(j))^(n(j) - h) = (1 + 1/n(j))^n(j).

**Names in the code**, all in ``_learn``::

    beta_j       tree.price            y    share               S    weighted_sum
    c_j, n(j)    capacity              Y    total_share         P    held_product
    w_io         s.values[option]      d    unit_value          E    empty_product
    a_ioj        s.amount[u]           h    tree.holdings       sum_k y_k    tree.filled

**Differences from the paper.**

- The paper has display ads only. The split of values, and holdings of unequal sizes, are our extension. On AdWords
  it tends to the MSVV algorithm as bids get small.
- While an advertiser holds fewer than n(j) impressions, the missing w_k count as 0.
- The paper assumes free disposal: a full advertiser may take an impression and drop its least valuable one. With
  hard capacities we drop nothing, and skip the options that do not fit.
- Of equal gains the first option wins. A gain of 0 is taken, but an option of value 0 is not.

**Plain-Python twins**, in ``tests/literal.py``: ``exponential_beta`` is the paper's price, and ``serve_ads`` serves an
instance with it. ``extended_exponential`` and ``serve`` do the same for our rule. ``tests/baselines/test_formulas.py``
compares both with this file.

Each resource's holdings are kept in a sorted tree (``holdings_tree.py``), only so that S and P take logarithmic time.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from plp_gym.baselines.compiled import CompiledPricePolicy, compile_rule
from plp_gym.baselines.holdings_tree import (
    TREES_KEYS,
    Trees,
    empty_trees,
    insert,
    remove_least,
    summary,
    with_room,
)
from plp_gym.baselines.primal_dual import total_capacity_share
from plp_gym.engine.state import State, taken, uses
from plp_gym.engine.view import View
from plp_gym.support.jit import Record, inner

_SPARE_HOLDINGS = 2**12  # The trees have room for at least this many more holdings.


@inner
def _learn(s: State, rule: Trees, row: int) -> None:
    """Update beta_j for each resource that the arrival in ``row`` was given. The symbols are the module's."""
    if not s.actions[row]:  # The arrival was declined.
        return
    option = taken(s, row)
    total_share = total_capacity_share(s, option)  # Y = sum_j a_ioj / c_j
    for u in uses(s, option):  # The option uses s.amount[u] of the resource j = s.resource[u].
        tree = rule.trees[s.resource[u]]  # j's holdings, sorted by d
        capacity = s.capacities[s.resource[u]]

        # Add the new holding, with its term d y of S and its factor 1 + y of P.
        share = s.amount[u] / capacity  # y
        unit_value = s.values[option] * (share / total_share) / s.amount[u]  # d
        insert(rule, tree, unit_value, unit_value * share, 1 + share)
        if s.clock.free_disposal and tree.holdings >= capacity:
            remove_least(rule, tree)  # A full advertiser drops the holding with the least d.
        else:
            tree.holdings += 1
            tree.filled += share

        # Over the sorted holdings, S = sum_k term_k prod_{l<k} factor_l and P = prod_k factor_k.
        _, weighted_sum, held_product = summary(rule, tree.root)

        # E = exp(rate * empty_share), where rate = ln(1 + y_mean) / y_mean. Dividing by the rounded
        # mean_factor - 1 makes the rate as exact as log1p would, and is faster.
        mean_factor = 1 + tree.filled / tree.holdings  # 1 + y_mean
        empty_share = 1 - tree.filled
        rate = np.log(mean_factor) / (mean_factor - 1) if mean_factor > 1 else 1.0
        empty_product = np.exp(rate * empty_share) if empty_share > 1e-12 else 1.0

        tree.price = weighted_sum / (held_product * empty_product - 1)  # beta_j = S / (P E - 1)


@inner
def _price(s: State, rule: Trees, j: int) -> float:
    """Return beta_j, which is 0 until the resource holds something."""
    return rule.trees[j].price


class PdExp(CompiledPricePolicy):
    """PD_EXP prices a resource at an average of the values it holds, in which the least valuable weigh most.

    For an advertiser j with a contract for n(j) impressions, who holds the values w_1 >= w_2 >= ...::

        beta_j = sum_k w_k (1 + 1/n(j))^(k-1) / (n(j) ((1 + 1/n(j))^n(j) - 1))

    This is update rule 3 in Section 4 of Feldman, Henzinger, Korula, Mirrokni and Stein, "Online Stochastic
    Packing applied to Display Ad Allocation" (2010). On display ads with free disposal it earns at least
    1 - (1 + 1/n)^-n of the optimum in any order, where n is the smallest contract. That tends to 1 - 1/e.

    The docstring of ``plp_gym.baselines.pd_exp`` gives our extension to other problems, the names in the code,
    the differences from the paper, and the literal twins in the tests. The policy takes no arguments.
    """

    _kernels = compile_rule(_price, _learn)
    _stored_keys: ClassVar = TREES_KEYS

    def _start(self, view: View, settings: Record) -> Trees:
        # ``_replan`` is called before the arrival whose number is ``due_time``. Here it only allocates nodes.
        settings["due_time"] = 0
        return empty_trees(len(view.capacities))

    def _replan(self, view: View, rule: Trees, settings: Record) -> Trees:
        """Enlarge the trees' pool of nodes, and ask to be called again before the arrivals could use it up."""
        held = int(rule.trees["holdings"].sum())
        most_per_arrival = 1 if view.free_disposal else len(rule.trees)  # holdings that one arrival can add
        spare = max(_SPARE_HOLDINGS, held // 2, min(64 * most_per_arrival, 2**20), most_per_arrival)
        arrivals_seen = settings["learned"]
        settings["due_time"] = arrivals_seen + spare // most_per_arrival
        return with_room(rule, held + spare)
