"""``learned`` and ``learned_online`` with ``revision=1``, and a full account of how they decide.

Each agent plays every problem, size and order. For each arrival it computes eight candidate prices for a resource,
and a small network, which all resources share, mixes them into one price. The weights stay fixed during an episode,
and only running statistics change. Paths below are relative to ``plp_gym/``.

## Choosing an option (engine/rules.py)

Among the options that fit and have a positive value, the agent takes the one with the largest

    gain = value + noise - sum of amount * price over the option's resources

and declines if every gain is negative. The noise splits ties. It is 0.003 times the arrival's best value, times the
difference of two standard Gumbel variables. With ``paths="all"``, the one option is the cheapest path that has room.

## Pricing a resource (frozen/signal_network.py)

The network has 40 inputs x, one hidden layer of 24 ReLU units, and 11 outputs y. H is 24 x 40, O is 11 x 24 and b
has 11 entries, which makes 1,235 weights. With the candidate prices c[0], ..., c[7], and v and h as defined below,

    y     = O @ max(H @ x, 0) + b
    f(z)  = z + sqrt(1 + z**2)
    w[k]  = f(1.5 * y[k])**2                for k = 0, ..., 7
    mix   = sum(w * c) / sum(w)
    price = max(mix * f(0.2 * y[8]) + 0.05 * y[9] * v + 0.3 * y[10] * (c[1] - c[2]), h)

With ``untrained=True``, O is 0 and b is (0.4, 0, 0, 0, 0, 0, 0.4, -0.7, 0, 0, 0), so the mix is fixed.

## Which network plays (frozen/wide_network.py)

Each agent has two networks of that shape. The second plays if the market has a calendar, which tells when each
resource opens and closes, or if the agent is told a clock in place of the number of arrivals. The first plays
everywhere else. Their weights are in ``frozen/weights/``, as ``<name>.npz`` and ``<name>-timed.npz``.

## Notation (signals/running.py, unless another file is named)

Everything is of the resource that is being priced, unless it is said to be the market's. The forecast *covers* every
resource, except that with a calendar it does not cover one for which it has no demand. A *unit value* is an option's
value, split equally over its resources, divided by the amount used. A *moving average* gives the newest sample the
weight 0.02, and starts at 0 unless stated.

    t      the share of the episode that has passed, by the clock if one is told, and otherwise by the count
    C      the capacity
    R      the remaining capacity, rounded down to a multiple of the smallest amount asked for so far
    D      1 under free disposal, and otherwise 0
    S      the supply: C under free disposal, and otherwise R
    h      the value that one more sale would displace, which is 0 unless the resource is full under free disposal
    v      the mean unit value: the forecast's if it covers the resource, and otherwise that of the offers so far.
           If a covered resource has no demand in the forecast, v stays at the unit value of its first offer.
    a      the mean amount of a sale: the forecast's if it covers the resource, and otherwise that asked for so far
    P      the use that the forecast plans from t on
    A      the market's arrivals so far, but at least 1
    n, N   the arrivals so far, and to come. N is horizon * (1 - t) or, with only a clock,
           (arrivals so far + 1) * (1 - t) / (t + 0.002). With a calendar, n and N are multiplied by the shares of
           the past and of the future for which the resource is open. Both are at least 1.

An arrival makes one *offer* to each resource that its options of positive value use. The offer has the amount and
the unit value of the option that gains most among those that use the resource. Its *bid* (signals/bids.py) is the
price at which the arrival would just stop using the resource, while the others cost their *reference prices*:

    bid = r + (best gain with the resource - best gain without it, or 0 by declining) / amount

The reference price r starts at the forecast price. After each of the resource's first 12 offers, and then after
every fourth, it is *updated* to max((clear(Q, S) + c[0]) / 2, h). If S is less than the offer's amount afterwards,
r is set prohibitively high. In a *recent* sum, an arrival at time t has the weight exp(10 * t).

    K, U   the number of offers so far, and the sum of their amounts
    U'     the recent sum of those amounts
    W      the sum of the recency weights of the market's arrivals
    B(p)   the units so far whose bids were at least p. B'(p) is the same as a recent sum.
    F(p)   the units that the forecast expects from t on with bids of at least p, at the forecast prices. Where the
           horizon is known, F is multiplied by horizon / the mean length of the forecast's episodes.
    o, e   the demand seen at the price r, counted in sales, B(r) / a, and what the forecast expected of it. Both
           are as of the last update of r.
    G      the market's demand ratio: (sum of o + 20) / (sum of e + 20), with sums over all resources
    g      the resource's demand ratio: (o + 6 * G) / (e + 6)
    Q(p)   the demand that competes for S: D * B(p) + g * F(p) if covered, and otherwise (D + N / n) * B(p)
    M      the market's price-to-value ratio: a moving average, from 1, of min(r / v, 10) over all updates
    fast   the market's arrival rate over its mean so far (frozen/trends.py), or 1 without a clock. It is
           (sum over arrivals of exp(-25 * their age) + 2) / (the same if they had come evenly + 2).
    slow   the same with 8 in place of 25
    d      the sales still to be asked for, by the booking curves (signals/booking.py)

B, B' and F are kept on a grid of 96 prices about 10% apart, and are interpolated between them.

    clear(Q, S)  the price p at which Q(p) = S, or 0 if Q never exceeds S (signals/bids.py)
    con(x, y)    the contrast (x - y) / (x + y), which is 0 if both are 0 (frozen/facts.py)

## The candidate prices

In signals/descent.py, whose docstring gives the update of the dual variable theta:

    0   mirror_descent         max((forecast price + forecast level * theta) * (1 - markdown), h) if covered. The
                               level is the scale on which the price moves (forecasts/plan.py). If not covered, the
                               price is 0, and the level is the mean unit value of the options that have used the
                               resource so far. The markdown is 0.1 under free disposal, and otherwise 0.

In signals/running.py:

    1   low_supply             clear(Q, max(S - sqrt(S * a), S / 4))
    2   high_supply            clear(Q, S + sqrt(S * a))
    3   recent_demand          clear(D * B + N / W * B', S)
    4   prior                  clear(D * B + F, S) if covered, and otherwise M * v

In frozen/trends.py:

    5   current_rate           clear((D + slow * N / n) * B, S)

In signals/booking.py, where ``curve_price`` gives the formula:

    6   booking_curve          with a calendar, the unit value above which the demand d would just fill what
                               remains, averaged over the demand's noise; without a calendar, c[0]

In frozen/wide_network.py:

    7   zero                   0

## The inputs

Let m = mean(c[0], ..., c[4]) + 0.02 * v. In frozen/facts.py:

    0   mirror_descent_gap     2 * con(c[0], m)
    1   low_supply_gap         2 * con(c[1], m)
    2   high_supply_gap        2 * con(c[2], m)
    3   recent_demand_gap      2 * con(c[3], m)
    4   prior_gap              2 * con(c[4], m)
    5   bias                   1
    6   time_left              1 - 2 * t, or 0 if neither a horizon nor a clock is told
    7   time_hidden            1 if neither is told, and otherwise 0
    8   free_disposal          D
    9   pace                   2 * (R - P) / (R + P + a)
    10  market_pace            the moving average of input 9 over the updates of all reference prices
    11  unsold_share           con(R, C - R)
    12  sale_share             3 * sqrt(a / (R + a)) - 1
    13  excess_demand          con(U * N / n, 2 * R)
    14  heavy_excess_demand    con(U * N / n, 16 * R)
    15  demand_trend           2 * con(U' / W, U / A)
    16  few_offers_so_far      2 / sqrt(1 + K / 4) - 0.5
    17  price_level            2 * con(m, v)
    18  displaced_value        h / (h + m)
    19  inverse_bundle_size    2 * (K + 1) / (1 + the sum over the offers of the resources in their option) - 1
    20  options_per_arrival    con(the market's options so far, 2 * A)
    21  resource_surprise      2 * z / (|z| + 3), where z = (o - e) / sqrt(o + e + 1)
    22  market_surprise        4 * con(G, 1)
    23  outlook                2 * con(P, (1 - t) * the use planned for the whole episode)

In frozen/wide_network.py, from the statistics of frozen/trends.py and signals/booking.py:

    24  current_rate_gap       2 * con(c[5], m)
    25  booking_curve_gap      2 * con(c[6], m)
    26  booking_curve_level    2 * con(c[6], v)
    27  booking_excess_demand  con(d, R / a), or 0 without a calendar
    28  time_to_close          2 * sqrt(the share of the episode for which the resource will still be open) - 1
    29  closing_range          2 * sqrt(the market's last closing time - its first), or 0 without a calendar
    30  is_new                 1 if there is a forecast and it does not cover the resource, and otherwise 0
    31  has_clock              1 if t is read from a clock, and otherwise 0
    32  arrival_rate           3 * con(fast, 1)
    33  arrival_rate_trend     5 * con(fast, slow)
    34  light_excess_demand    con(1.5 * (K + 1) * N / n, R / a)
    35  few_offers_to_come     3 / sqrt(1 + (K + 1) * N / n) - 0.5
    36  top_bid_level          3 * con(clear(B, 0.05 * the units with positive bids), v) - 0.5
    37  value_surprise         4 * con(the mean unit value of the offers, v) if covered and K > 0, and otherwise 0
    38  demand_volatility      8 * the moving average of |con(U' / W, U / A)| - 0.5
    39  value_forecast_error   6 * the moving average of |input 37| / 4

The averages in inputs 38 and 39 are the market's. Each arrival adds one sample to them, which is that of the first
resource of its first option.

While a resource has neither a unit value in the forecast nor an offer, its v and a are the market's: the means, over
the arrivals so far, for the first resource of each arrival's first option. Then c[4] = c[5] = M * v. Inputs 0
to 23 still take v and c[4] to be 0.

## How ``learned_online`` differs

It has two networks of its own, of the same shape, and uses no forecast. So no resource is covered, and:

- Reference prices start at 0, and P is C times the share of the resource's open time that is still to come.
- Mirror descent has the ``ONLINE`` settings of signals/descent.py in place of ``INFORMED``. Its markdown is 0.3.
- Inputs 30, 37 and 39 are always 0.
- Input 21 is 4 * con(the recent mean unit value of the offers, v).
- Input 22 is con(M, 1).
- Input 23 is 2 * con(c[1], c[2]).
- It also plays where neither a horizon nor a clock is told, which ``learned`` refuses. There t is 0, N is the
  arrivals so far + 20, and the k-th arrival has the recency weight k**3.
"""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np

from plp_gym.agents.stored import load
from plp_gym.frozen.pair import OnlinePair, Pair
from plp_gym.support.checks import flag
from plp_gym.support.types import Json

FOLDER = Path(__file__).with_name("weights")


@cache
def _load_pair(name: str, untrained: bool) -> tuple[np.ndarray, Json]:
    """Return the joined weights of a shipped agent's two networks, and the joined record of their training."""
    first = load(FOLDER / f"{name}.npz", untrained=untrained)
    second = load(FOLDER / f"{name}-timed.npz", untrained=untrained)
    return np.r_[first.weights, second.weights], {**first.record, "timed": second.record}


class Learned(Pair):
    """The shipped agent that has a forecast, and corrects it by the traffic that it sees.

    It needs the horizon or a clock. ``help("plp_gym.frozen.shipped")`` gives its equations.

    Args:
        untrained: Whether to post the fixed mix of candidate prices that its training started from.
    """

    def __init__(self, untrained: bool = False) -> None:
        weights, record = _load_pair("learned", flag("untrained", untrained))
        super().__init__(weights, record, transfer=True)


class LearnedOnline(OnlinePair):
    """The shipped agent that knows nothing beforehand. It also plays where the horizon is hidden.

    ``help("plp_gym.frozen.shipped")`` gives its equations.

    Args:
        untrained: Whether to post the fixed mix of candidate prices that its training started from.
    """

    def __init__(self, untrained: bool = False) -> None:
        weights, record = _load_pair("learned_online", flag("untrained", untrained))
        super().__init__(weights, record, transfer=True)
        self.needs_horizon = False
