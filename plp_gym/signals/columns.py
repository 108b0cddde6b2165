"""The table of the columns of ``observation="graph"``. ``docs/graph.md`` has the same table, with more detail.

``counts.py`` defines *offer*, *request*, *sale* and *recent*. A *unit value* is value per unit of a
resource, and the *value scale* is the mean best value of the arrivals so far. "So far" includes the current arrival.
"""

from __future__ import annotations

from typing import NamedTuple

DEFAULT_MAX_OPTIONS = 16
DEFAULT_MAX_USES = 64
LOG_LIMIT = 10.0  # The logarithm of a ratio is clipped to within this distance of 0.
# No column exceeds this in size, apart from those that number the options and the resources.
VALUE_LIMIT = 100.0


class OptionRow(NamedTuple):
    """One feasible option of the current arrival."""

    value: float  # its value / the value scale
    displaced: float  # the value that it would displace under free disposal / the value scale
    log_uses: float  # ln(1 + the number of resources that it uses)


class UseRow(NamedTuple):
    """One use of a resource by a feasible option, with the facts of that resource."""

    option: float  # the action that takes the option; 0 marks a row of padding
    resource: float  # the number, from 1, of the first row that has this resource
    usual_value: float  # this amount x the resource's mean unit value / the value scale
    share_left: float  # remaining / capacity
    log_uses_left: float  # ln(1 + remaining / this amount)
    log_capacity: float  # ln(capacity / this amount)
    log_pace: float  # ln(share left / share of the resource's window left), with half of this amount added
    log_load: float  # ln(units requested / capacity / share of the resource's window elapsed)
    log_recent_load: float  # ln(recent units requested per arrival / all units requested per arrival)
    log_offers: float  # ln(1 + offers)
    log_rivals: float  # ln(units offered / units requested)
    log_amount: float  # ln(this amount / the mean amount offered)
    share_of_best: float  # the mean, over offers, of the option's value / its arrival's best value
    log_typical_value: float  # ln(the geometric mean of the offers' unit values / the mean unit value)
    value_deviation: float  # the standard deviation of ln(unit value) over the offers
    log_top_value: float  # ln(the highest unit value offered / the mean unit value)
    log_recent_value: float  # ln(the recent mean unit value / the mean unit value)
    log_sales: float  # ln(1 + sales)
    log_sale_value: float  # ln(the mean unit value of the sales / the mean unit value)
    log_recent_sale_value: float  # ln(the mean unit value of the recent sales / the mean unit value)
    recent_share_sold: float  # recent units sold / recent units offered
    open_for: float  # the share of the episode for which the resource has been open
    closes_in: float  # the share of the episode for which it will still be open
    log_lead: float  # ln(closes_in / the geometric mean of closes_in over all offers, of any resource)


class EpisodeRow(NamedTuple):
    """The episode so far."""

    knows_time: float  # 1 if the horizon or a clock is told, and 0 if the horizon is hidden
    free_disposal: float  # 1 under free disposal, and otherwise 0
    time_left: float  # the share of the episode that is left; 1 if the horizon is hidden
    log_arrivals: float  # ln(1 + arrivals so far)
    log_recent_rate: float  # on the clock, ln(recent arrivals per time / all arrivals per time)
    log_options: float  # ln(1 + the current arrival's options, feasible or not)
    log_mean_options: float  # ln(options per arrival)
    log_mean_uses: float  # ln(uses per option)
    log_recent_best_value: float  # ln(the recent mean best value / the value scale)
    overall_value_deviation: float  # the standard deviation of ln(value) over all offers
    recent_markup: float  # the recent mean over sales of ln(unit value / its resource's mean unit value)
    log_mean_lead: float  # the mean of ln(closes_in) over all offers
    lead_deviation: float  # the standard deviation of ln(closes_in) over all offers
    mean_share_left: float  # the mean share_left of the open resources
    log_mean_pace: float  # ln(mean_share_left / the mean share of the open resources' windows left)
    # Over the open resources, ln(the mean of units requested / capacity / the mean share of their windows elapsed).
    log_mean_load: float
    share_closed: float  # the share of the resources that have closed
    closed_share_left: float  # the mean share_left of the closed resources
    log_closed_load: float  # ln(1 + the closed resources' mean of units requested / capacity)


COLUMNS = {"episode": EpisodeRow._fields, "options": OptionRow._fields, "uses": UseRow._fields}
