"""The B-trees in which PD_EXP keeps each resource's holdings, sorted by value per unit (their *density*).

Each holding has a *term* and a *factor*, which ``pd_exp.py`` defines. For a run of holdings, best first::

    SUM = sum_k term_k prod_{l<k} factor_l        PRODUCT = prod_k factor_k

A run A followed by a run B has the sum SUM_A + PRODUCT_A SUM_B and the product PRODUCT_A PRODUCT_B. Each entry of a
node carries these two numbers for the holdings below it, so an update takes time logarithmic in the number of
holdings. All trees take their nodes from one pool, in which the number 0 means "no node".

``test_pd_exp_price_through_a_deep_tree``, in ``tests/baselines/test_formulas.py``, compares the result with
``exponential_beta`` of ``tests/literal.py``, which uses a plain sorted list.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.support.jit import Record, inner, new_record, record_type

_FAN = 16  # the entries in a node; one that fills up is split in two
_DEPTH = 16  # the most levels that a tree can have
DENSITY, SUM, PRODUCT = range(3)  # These lie side by side for each node, so that its loops are vectorised.
_UNUSED = 0.0, 0.0, 1.0  # an entry that changes neither a sum nor a product
Entry = tuple[float, float, float]  # DENSITY, SUM and PRODUCT

TREE = record_type(
    root=np.int64,  # 0 while the tree is empty
    height=np.int64,  # the level of the root; leaves are level 0
    holdings=np.int64,  # how many the resource has
    filled=np.float64,  # the share of the capacity that they take
    price=np.float64,  # PD_EXP's price for them
)
POOL = record_type(
    taken=np.int64,  # how many nodes have ever been taken
    spare=np.int64,  # the first released node, or 0; each one's first child is the next
)
# One step on the way from a root to a leaf: a node, and the entry that was followed.
PATH_STEP = record_type(node=np.int64, entry=np.int64)


class Trees(NamedTuple):
    """The trees of all resources, which are PD_EXP's state within an episode.

    A node's entries run from best to worst. Those of a leaf are holdings, and each other entry summarises a child.
    """

    entries: np.ndarray  # node x (the best DENSITY below, SUM, PRODUCT) x entry
    child: np.ndarray  # node x entry: the node that the entry summarises
    size: np.ndarray  # how many entries each node uses
    pool: Record  # a POOL
    trail: np.ndarray  # a ``PATH_STEP`` for each level: the path of the update in progress
    trees: np.ndarray  # a TREE for each resource


# The keys under which an allocator's file stores these types. ``live/stored_keys.py`` describes them.
TREES_KEYS: dict[type | np.dtype, str] = {
    Trees: "entries child size pool trail trees",
    POOL: "taken spare",
    PATH_STEP: "node entry",
    TREE: "root height holdings filled price",
}


@inner
def _new_node(rule: Trees) -> int:
    """Return an empty node: a released one if there is any, and otherwise one that was never used."""
    node = rule.pool.spare
    if node:
        rule.pool.spare = rule.child[node, 0]
    else:
        rule.pool.taken += 1
        node = rule.pool.taken
        for k in range(_FAN):
            rule.entries[node, PRODUCT, k] = 1.0
    return node


@inner
def _release(rule: Trees, node: int) -> None:
    """Keep a node, all of whose entries are unused, for ``_new_node``."""
    rule.child[node, 0] = rule.pool.spare
    rule.pool.spare = node


@inner
def summary(rule: Trees, node: int) -> Entry:
    """Return the best density, the SUM and the PRODUCT of all the holdings below a node."""
    s = rule.entries[node, SUM]
    p = rule.entries[node, PRODUCT]
    total = 0.0
    product = 1.0
    # Unused entries are neutral, so this loop never varies. Groups of four shorten its chain of products.
    for k in range(0, _FAN, 4):
        pair = p[k] * p[k + 1]
        total += product * (s[k] + p[k] * s[k + 1] + pair * (s[k + 2] + p[k + 2] * s[k + 3]))
        product *= pair * (p[k + 2] * p[k + 3])
    return rule.entries[node, DENSITY, 0], total, product


@inner
def _set(rule: Trees, node: int, k: int, entry: Entry, child: int) -> None:
    """Overwrite entry ``k`` of a node, and its child."""
    for field in range(3):
        rule.entries[node, field, k] = entry[field]
    rule.child[node, k] = child


@inner
def _get(rule: Trees, node: int, k: int) -> Entry:
    return rule.entries[node, DENSITY, k], rule.entries[node, SUM, k], rule.entries[node, PRODUCT, k]


@inner
def _put(rule: Trees, node: int, k: int, entry: Entry, child: int) -> int:
    """Insert an entry at place ``k``. If that fills the node, return a new node with its worse half; else 0."""
    for place in range(rule.size[node], k, -1):
        _set(rule, node, place, _get(rule, node, place - 1), rule.child[node, place - 1])
    _set(rule, node, k, entry, child)
    rule.size[node] += 1
    if rule.size[node] < _FAN:
        return 0
    sibling = _new_node(rule)
    for place in range(_FAN // 2, _FAN):
        _set(rule, sibling, place - _FAN // 2, _get(rule, node, place), rule.child[node, place])
        _set(rule, node, place, _UNUSED, 0)
    rule.size[node] = rule.size[sibling] = _FAN // 2
    return sibling


@inner
def insert(rule: Trees, tree: Record, density: float, term: float, factor: float) -> None:
    """Add a holding to a tree, in the order of density, and update the summaries above it."""
    if not tree.root:
        tree.root = _new_node(rule)
    node = tree.root
    k = 0
    # Walk down to the leaf. In each node, k counts the entries that are better than the new holding.
    for level in range(tree.height, -1, -1):
        k = 0
        for place in range(_FAN):
            k += rule.entries[node, DENSITY, place] > density
        if level:
            turn = rule.trail[level]
            turn.node = node
            turn.entry = max(k - 1, 0)
            node = rule.child[node, turn.entry]
    sibling = _put(rule, node, k, (density, term, factor), 0)
    # Walk back up. A node that was split has a new sibling, which needs an entry in their parent.
    for level in range(1, tree.height + 1):
        turn = rule.trail[level]
        _set(rule, turn.node, turn.entry, summary(rule, node), node)
        if sibling:
            sibling = _put(rule, turn.node, turn.entry + 1, summary(rule, sibling), sibling)
        node = turn.node
    if sibling:  # The root itself was split.
        tree.root = _new_node(rule)
        tree.height += 1
        rule.size[tree.root] = 2
        for k, child in enumerate((node, sibling)):
            _set(rule, tree.root, k, summary(rule, child), child)


@inner
def remove_least(rule: Trees, tree: Record) -> None:
    """Remove the holding of least density, which must not be the only one, and release the emptied nodes."""
    node = tree.root
    for level in range(tree.height, -1, -1):
        rule.trail[level].node = node
        node = rule.child[node, rule.size[node] - 1]
    below = 0  # the child just updated, or 0 if the last entry of this level must go
    for level in range(tree.height + 1):
        node = rule.trail[level].node
        if below:
            _set(rule, node, rule.size[node] - 1, summary(rule, below), below)
        else:
            rule.size[node] -= 1
            _set(rule, node, rule.size[node], _UNUSED, below)
        below = node if rule.size[node] else 0
        if not below:
            _release(rule, node)
    while tree.height and rule.size[node] == 1:  # A root with one child gives way to it.
        tree.root = rule.child[node, 0]
        tree.height -= 1
        rule.size[node] = 0
        _set(rule, node, rule.size[node], _UNUSED, 0)
        _release(rule, node)
        node = tree.root


def empty_trees(resources: int) -> Trees:
    """Create an empty tree for each resource. ``with_room`` must add nodes before the first ``insert``."""
    return Trees(
        entries=np.zeros((0, 3, _FAN)),
        child=np.zeros((0, _FAN), np.int64),
        size=np.zeros(0, np.int64),
        pool=new_record(POOL),
        trail=np.zeros(_DEPTH, PATH_STEP),
        trees=np.zeros(resources, TREE),
    )


def with_room(rule: Trees, holdings: int) -> Trees:
    """Return the same trees, with enough nodes for this many holdings in all."""
    # Nodes are at least half full, except on the path to a tree's last holding. Released nodes are reused.
    needed = holdings // (_FAN // 2 - 2) + 2 * min(len(rule.trees), holdings) + _DEPTH
    if needed <= len(rule.size):
        return rule
    larger = {}
    for name in ("entries", "child", "size"):
        array = getattr(rule, name)
        larger[name] = np.zeros((needed + needed // 2, *array.shape[1:]), array.dtype)
        larger[name][: len(array)] = array
    return rule._replace(**larger)
