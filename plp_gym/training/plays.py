"""Exploring plays of a graph agent, and the gradient of the probability of their actions.

A play samples each action from a softmax of the options' gains at the agent's prices. Declining gains 0::

    P(action) is proportional to exp(sharpness * gain of the action)

A price is the exponential of the network's output y, times numbers that do not depend on the weights. (The cap on y is
ignored here. It is 400 times the reference price, where nothing sells.) So for each resource j that a feasible option
uses,

    d ln P(action taken) / d y[j] = -sharpness * price[j] * sum over options of (taken - P(option)) * amount of j

where ``taken`` is 1 for the option that was taken, and otherwise 0. This is the *slope* of j. The play records it on a
*tape*, with the network's inputs. Most choices are nearly certain and have a slope near 0, and those are left out.

A price that is far above every offer has a slope of 0, so the policy gradient would never bring it down again. The tape
therefore also records by how much a price exceeds a *ceiling*, for which the trainer charges a small penalty.

``tests/training/test_gradient.py`` compares the gradient with finite differences of a literal softmax.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.agents.network import Architecture, add_product
from plp_gym.agents.pricing import GraphRule, learn, price
from plp_gym.engine.queue import ArrivalQueue, reveal
from plp_gym.engine.rules import fits, reroute, step
from plp_gym.engine.state import State, now, options, resource_of, uses
from plp_gym.envs.regret import Hindsight, arrival_regret
from plp_gym.support.draws import uniform
from plp_gym.support.jit import inner, record_type, threaded

_NEGLIGIBLE_LOGIT = -8.0  # An action whose logit is this far under the largest is never taken.

# One row of a tape.
ENTRY = record_type(
    time=np.int64,  # The arrival's time.
    resource=np.int64,
    slope=np.float64,
    residual=np.float64,  # The sum of (taken - P(option)) over the options that use the resource.
    excess=np.float64,  # ln(price / ceiling) if the price is above its ceiling, and otherwise 0.
)


class Tape(NamedTuple):
    """What a play records, and the room that it works in."""

    entries: np.ndarray  # ENTRY records. There are as many as the played arrivals' options have uses in all.
    inputs: np.ndarray  # For each entry, the network's inputs.
    regrets: np.ndarray  # For each arrival that is played, its ``arrival_regret``.
    prices: np.ndarray  # For each resource, its latest price.
    entry_of: np.ndarray  # For each resource, its latest entry.
    # For each action on the current arrival, first its logit, and then a number in proportion to its probability.
    odds: np.ndarray


class Exploration(NamedTuple):
    """How a play samples its actions."""

    sharpness: float  # The factor on a gain, in the units of the episode's values, that gives its logit.
    key: int  # The seed of the draws.
    # An entry is kept only if its ``residual`` is larger than this in size, or if it has an ``excess``.
    least_residual: float
    ceilings: np.ndarray  # For each resource, the price above which there is a penalty.


@inner
def _write_logits(s: State, rule: GraphRule, tape: Tape, sharpness: float, first: int) -> int:
    """Write each action's logit to ``tape.odds``, and return the end of the entries, which begin at ``first``.

    There is an entry for each resource that was priced. Prices are never negative, so once an option's logit is
    negligible, its other resources need no price.
    """
    end = first
    tape.odds[0] = largest = 0.0
    for k, option in enumerate(options(s, now(s))):
        logit = sharpness * s.values[option] if s.values[option] > 0 and fits(s, option) else -np.inf
        for use in uses(s, option):
            if logit - largest <= _NEGLIGIBLE_LOGIT:
                break
            j = resource_of(s, use)
            # ``entry_of`` is never cleared, so check that it names one of this arrival's entries, and that of j.
            if not (first <= tape.entry_of[j] < end and tape.entries[tape.entry_of[j]].resource == j):
                _add_entry(s, rule, tape, j, end)
                end += 1
            logit -= sharpness * s.amount[use] * tape.prices[j]
        tape.odds[k + 1] = logit
        largest = max(largest, logit)
    return end


@inner
def _add_entry(s: State, rule: GraphRule, tape: Tape, j: int, index: int) -> None:
    """Price resource ``j``, and record that in the entry with this ``index``."""
    tape.prices[j] = price(s, rule, j)
    tape.entry_of[j] = index
    entry = tape.entries[index]
    entry.time = s.clock.time
    entry.resource = j
    entry.slope = 0.0
    entry.residual = 0.0
    _copy(rule.workspace.inputs, tape.inputs[index])


@inner
def _copy(source: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = source[k]


@inner
def _sample_action(s: State, tape: Tape, key: int) -> tuple[int, float]:
    """Turn the logits in ``tape.odds`` into odds, and return the action that is drawn and the sum of the odds."""
    offered = options(s, now(s))
    odds = tape.odds[: len(offered) + 1]
    largest = 0.0
    for logit in odds:
        largest = max(largest, logit)
    total = 0.0
    for action in range(len(odds)):
        odds[action] = np.exp(odds[action] - largest) if odds[action] - largest > _NEGLIGIBLE_LOGIT else 0.0
        total += odds[action]
    threshold = uniform(key, s.clock.time, 0) * total
    action = 0
    so_far = odds[0]
    while so_far < threshold and action < len(offered):
        action += 1
        so_far += odds[action]
    return action, total


@inner
def _record_slopes(s: State, tape: Tape, sharpness: float, action: int, total_odds: float) -> None:
    """Add up the slope and the residual of each of the current arrival's entries."""
    for k, option in enumerate(options(s, now(s))):
        if not tape.odds[k + 1]:
            continue
        residual = (action == k + 1) - tape.odds[k + 1] / total_odds
        for use in uses(s, option):
            j = resource_of(s, use)
            if (
                tape.prices[j] > s.least[j]
            ):  # Otherwise the price is the displaced value, whatever the network says.
                entry = tape.entries[tape.entry_of[j]]
                entry.slope -= sharpness * tape.prices[j] * residual * s.amount[use]
                entry.residual += residual


@inner
def _excess(s: State, prices: np.ndarray, ceilings: np.ndarray, j: int) -> float:
    """Return ln(price / ceiling) for resource ``j`` if the network has set a price above the ceiling, or else 0."""
    return np.log(prices[j] / ceilings[j]) if prices[j] > max(ceilings[j], s.least[j]) else 0.0


@threaded
def explore(
    s: State, rule: GraphRule, queue: ArrivalQueue, hindsight: Hindsight, exploration: Exploration, tape: Tape
) -> tuple[int, int]:
    """Play as many arrivals as the tape has ``regrets``. Return how many entries were kept, and how many were made.

    The ``hindsight`` and the ceilings are used only after each decision, to judge it.
    """
    kept = 0
    made = 0
    for played in range(len(tape.regrets)):
        reveal(s, queue)
        row = now(s)
        if s.roads is not None:  # The path is the cheapest one. Only accepting or declining it is sampled.
            for j in range(len(tape.prices)):
                tape.prices[j] = price(s, rule, j)
            reroute(s, s.roads, tape.prices, 0.0, 0)
        first = kept
        end = _write_logits(s, rule, tape, exploration.sharpness, first)
        action, total_odds = _sample_action(s, tape, exploration.key)
        _record_slopes(s, tape, exploration.sharpness, action, total_odds)
        made += end - first
        for k in range(first, end):
            entry = tape.entries[k]
            entry.excess = _excess(s, tape.prices, exploration.ceilings, entry.resource)
            if abs(entry.residual) > exploration.least_residual or entry.excess:
                tape.entries[kept] = tape.entries[k]
                _copy(tape.inputs[k], tape.inputs[kept])
                kept += 1
        step(s, action)
        learn(s, rule, row)
        tape.regrets[played] = arrival_regret(s, hindsight, row)
    return kept, made


@threaded
def _add_matrix_product(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(left)):
        add_product(left[row], right, out[row])


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``left @ right``. NumPy's own product starts threads, and its rounding may depend on their number."""
    out = np.zeros((len(left), right.shape[1]), np.float32)
    _add_matrix_product(np.ascontiguousarray(left), np.ascontiguousarray(right), out)
    return out


def backpropagate(
    architecture: Architecture, weights: np.ndarray, inputs: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Return the gradient, by the flat ``weights``, of ``sum(slopes * outputs)`` for a network with ReLU units.

    ``inputs`` has a row for each slope. All three arrays have single precision.
    """
    parameters = architecture.split(weights)
    activations = [inputs]
    for layer, bias in zip(parameters.layers, parameters.biases):
        activations.append(np.maximum(_product(activations[-1], layer) + bias, 0))

    flat = np.zeros(len(weights))
    gradient = architecture.split(flat)
    gradient.bias[:] = slopes.sum()
    gradient.direct[:] = _product(slopes[None], inputs)
    gradient.output[:] = _product(slopes[None], activations[-1])
    unit_slopes = np.outer(slopes, parameters.output)
    for k in reversed(range(len(parameters.layers))):
        unit_slopes *= activations[k + 1] > 0
        gradient.layers[k][:] = _product(activations[k].T, unit_slopes)
        gradient.biases[k][:] = unit_slopes.sum(axis=0)
        if k:
            unit_slopes = _product(unit_slopes, parameters.layers[k].T)
    return flat
