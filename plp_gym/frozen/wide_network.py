"""The network of the shipped agents of revision 1, and of ``--algo es`` for markets with a calendar.

It extends the ``SignalNetwork`` by 3 candidate prices and 16 inputs. The module docstring of ``shipped.py`` defines
all of them, and gives the network's equations.
"""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np

from plp_gym.agents.agent import Agent
from plp_gym.baselines.compiled import CompiledPricePolicy, compile_rule
from plp_gym.engine.state import State, now, open_for
from plp_gym.engine.view import View, game_of
from plp_gym.frozen.facts import BASE_INPUTS, contrast, write_base_inputs
from plp_gym.frozen.signal_network import (
    ADJUSTMENTS,
    SIGNALS_KEYS,
    initial_weights,
    mixed_price,
    start_agent_signals,
)
from plp_gym.frozen.trends import (
    TRENDS,
    arrival_rates,
    estimated_sale_size,
    estimated_unit_value,
    observe_trends,
    price_at_rate,
    value_surprise,
)
from plp_gym.model.ragged import frozen
from plp_gym.signals.bids import clearing_price
from plp_gym.signals.booking import Curves, curve_price, demand_to_come, observe_demand, start_curves
from plp_gym.signals.descent import forecast_covers
from plp_gym.signals.running import (
    CANDIDATES,
    Signals,
    arrivals_while_open,
    candidate_prices,
    estimated_progress,
    update_signals,
    usable_capacity,
)
from plp_gym.support.jit import Record, inner, new_record


class ExtraInputs(NamedTuple):
    """The inputs that follow the base inputs. ``shipped.py`` defines them. Saved weights depend on their order."""

    current_rate_gap: float
    booking_curve_gap: float
    booking_curve_level: float
    booking_excess_demand: float
    time_to_close: float
    closing_range: float
    is_new: float
    has_clock: float
    arrival_rate: float
    arrival_rate_trend: float
    light_excess_demand: float
    few_offers_to_come: float
    top_bid_level: float
    value_surprise: float
    demand_volatility: float
    value_forecast_error: float


INPUT_COUNT = BASE_INPUTS + len(ExtraInputs._fields)  # The number of inputs.
HIDDEN = 24

# The candidates of signals/running.py come first, and end with the prior. These are the indices from there on.
_BASE_CANDIDATES = len(CANDIDATES)
_PRIOR = _BASE_CANDIDATES - 1
_CURRENT_RATE = _BASE_CANDIDATES
_BOOKING_CURVE = _BASE_CANDIDATES + 1
_ZERO = _BASE_CANDIDATES + 2
CANDIDATE_COUNT = _BASE_CANDIDATES + 3  # The number of candidate prices.

_OUTPUTS = CANDIDATE_COUNT + ADJUSTMENTS
# Untrained, mirror_descent and booking_curve weigh about three times as much as another candidate, and zero a sixth.
_INITIAL_BIASES = 0.4, 0, 0, 0, 0, 0, 0.4, -0.7
_TOP_SHARE = 0.05  # The top bid is the price that this share of the units with positive bids would pay.


class WideNet(NamedTuple):
    """The weights and the memory of one ``WideNetwork``, or of a pair of them, in one episode."""

    signals: Signals
    curves: Curves | None  # The booking curves, or None without a calendar.
    trends: Record  # A TRENDS record.
    hidden_weights: np.ndarray  # Networks x inputs x hidden units.
    output_weights: np.ndarray  # Networks x (the hidden units, then a bias) x outputs.
    scratch: np.ndarray  # Four rows: the inputs, the hidden units, the outputs and the candidate prices.


@inner
def _booking_signals(
    s: State, curves: Curves | None, j: int, fallback_price: float, sales_left: float
) -> tuple[float, float, float]:
    """Return the booking curve's price, and the inputs ``booking_excess_demand`` and ``closing_range``.

    Without a calendar these are ``fallback_price``, 0 and 0.
    """
    if curves is None:
        return fallback_price, 0.0, 0.0
    demand = demand_to_come(s, curves, j)
    return (
        curve_price(s, curves, j, demand),
        contrast(demand, sales_left),
        2 * np.sqrt(curves.summary.closing_range),
    )


@inner
def _observe_curves(s: State, curves: Curves | None, row: int) -> None:
    if curves is not None:
        observe_demand(s, curves, row)


@inner
def write_inputs_and_candidates(
    s: State, net: WideNet, j: int, inputs: np.ndarray, candidates: np.ndarray
) -> None:
    """Write the network's inputs for resource ``j`` to ``inputs``, and its candidate prices to ``candidates``."""
    signals = net.signals
    resource = net.signals.resources[j]
    progress = estimated_progress(s, signals, now(s))
    unit_value = estimated_unit_value(signals, net.trends, j)
    sale_size = estimated_sale_size(signals, net.trends, j)
    sales_left = usable_capacity(s, signals, j) / sale_size

    base_prices = candidate_prices(s, signals, j)
    fast_rate, slow_rate = arrival_rates(s, signals, net.trends)
    current_rate_price = price_at_rate(s, signals, j, slow_rate)
    booking_price, booking_excess_demand, closing_range = _booking_signals(
        s, net.curves, j, base_prices.mirror_descent, sales_left
    )
    for k in range(_BASE_CANDIDATES):
        candidates[k] = base_prices[k]
    if not resource.anchor:  # Nothing is known of the resource, so the market's prices stand in.
        current_rate_price = signals.market.price_to_value_ratio * unit_value
        candidates[_PRIOR] = current_rate_price
    candidates[_CURRENT_RATE] = current_rate_price
    candidates[_BOOKING_CURVE] = booking_price
    candidates[_ZERO] = 0.0

    write_base_inputs(s, signals, j, base_prices, sale_size, inputs)
    mean_price = candidates[:_BASE_CANDIDATES].mean() + 0.02 * unit_value
    demand_curve = signals.overall[j]
    so_far, to_come = arrivals_while_open(s, signals, j, progress)
    offers_to_come = (resource.offers + 1) / so_far * to_come
    top_bid = clearing_price(demand_curve, 1.0, _TOP_SHARE * demand_curve[0], resource.anchor)
    is_new = signals.descent.informed and not forecast_covers(signals.descent, j)
    extra_inputs = ExtraInputs(
        current_rate_gap=2 * contrast(current_rate_price, mean_price),
        booking_curve_gap=2 * contrast(booking_price, mean_price),
        booking_curve_level=2 * contrast(booking_price, unit_value),
        booking_excess_demand=booking_excess_demand,
        time_to_close=2 * np.sqrt(open_for(s, j, progress)[1]) - 1,
        closing_range=closing_range,
        is_new=1.0 * is_new,
        has_clock=1.0 * s.clock.timed,
        arrival_rate=3 * contrast(fast_rate, 1.0),
        arrival_rate_trend=5 * contrast(fast_rate, slow_rate),
        light_excess_demand=contrast(1.5 * offers_to_come, sales_left),
        few_offers_to_come=3 / np.sqrt(1 + offers_to_come) - 0.5,
        top_bid_level=3 * contrast(top_bid, unit_value) - 0.5,
        value_surprise=4 * value_surprise(signals, j),
        demand_volatility=8 * net.trends.demand_volatility - 0.5,
        value_forecast_error=6 * net.trends.value_forecast_error,
    )
    for k, value in enumerate(extra_inputs):
        inputs[BASE_INPUTS + k] = value


@inner
def _price(s: State, net: WideNet, j: int) -> float:
    """Return the price of resource ``j`` for the current arrival."""
    candidates = net.scratch[3, :CANDIDATE_COUNT]
    write_inputs_and_candidates(s, net, j, net.scratch[0], candidates)
    # Of a pair, the second network plays with a clock or a calendar. That is decided here, and not at the start,
    # because a live caller may turn out to have a clock only with its first request.
    k = len(net.hidden_weights) - 1 if s.clock.timed or len(s.windows) else 0
    unit_value = estimated_unit_value(net.signals, net.trends, j)
    price = mixed_price(net.hidden_weights[k], net.output_weights[k], net.scratch, candidates, unit_value)
    return max(price, s.least[j])


@inner
def _learn(s: State, net: WideNet, row: int) -> None:
    """Update all the statistics with the arrival in ``row``, which has just been served."""
    update_signals(s, net.signals, row)
    observe_trends(s, net.signals, net.trends, row)
    _observe_curves(s, net.curves, row)


class WideNetwork(Agent, CompiledPricePolicy):
    """An agent that mixes eight candidate prices, from a forecast, the traffic so far and the booking curves."""

    algo = "es"
    network = "wide signals"
    _stored_keys: ClassVar = {
        **SIGNALS_KEYS,
        WideNet: "signals curves trends - - scratch",
        TRENDS: "share quick slow offers value units restless misvalued",
    }
    size = INPUT_COUNT * HIDDEN + (HIDDEN + 1) * _OUTPUTS
    _kernels = compile_rule(_price, _learn)

    @classmethod
    def initial(cls, rng: np.random.Generator) -> np.ndarray:
        """Return the untrained weights of one network, which post a fixed mix of the candidate prices.

        Args:
            rng: The generator from which the hidden layer's weights are drawn.

        Returns:
            A flat array of ``WideNetwork.size`` weights.
        """
        return initial_weights(rng, inputs=INPUT_COUNT, hidden=HIDDEN, biases=_INITIAL_BIASES)

    def _start(self, view: View, settings: Record) -> WideNet:
        """Split the flat weights into networks and layers, and create the statistics, for a new episode."""
        market = game_of(view).market
        networks = self.weights.reshape(-1, WideNetwork.size)
        hidden_weights, output_weights = np.split(networks, [INPUT_COUNT * HIDDEN], axis=1)
        return WideNet(
            signals=start_agent_signals(self, view, settings),
            curves=None if market.windows is None else start_curves(market),
            trends=new_record(TRENDS),
            hidden_weights=frozen(hidden_weights.reshape(-1, HIDDEN, INPUT_COUNT).swapaxes(1, 2)),
            output_weights=frozen(output_weights.reshape(-1, _OUTPUTS, HIDDEN + 1).swapaxes(1, 2)),
            scratch=np.zeros((4, INPUT_COUNT)),
        )


class OnlineWideNetwork(WideNetwork):
    """A ``WideNetwork`` that uses no forecast."""

    information = "online"
    network = "online wide signals"
