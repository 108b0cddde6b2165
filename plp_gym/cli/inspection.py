"""The report of ``plp-gym inspect``, which says how a log is read in words and tables that its owner can check."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from plp_gym.formats.load import load
from plp_gym.model.instance import Instance, horizon_of
from plp_gym.model.ragged import gather, owners, totals
from plp_gym.results.tables import as_text
from plp_gym.sources.bookings import Bookings
from plp_gym.sources.source import Source
from plp_gym.support.files import printable
from plp_gym.support.types import Keywords
from plp_gym.tables.account import LogAccount, collect_accounts
from plp_gym.tables.columns import looks_dated, looks_numeric
from plp_gym.tables.table import Table

_LISTED = 40  # The table of totals has at most this many resources.
_LAYOUTS = {
    "long": "a row for each resource that an option uses",
    "wide": "a row for each arrival, and a column of values for each resource",
    "amounts": "a row for each option, and a column of amounts for each resource",
}
_HORIZONS = {
    "known": "Policies are told how many arrivals each episode has.",
    "clock": "Policies are told the time, and not how many arrivals will come.",
    "unknown": "Policies are told neither the time nor how many arrivals will come.",
}


def inspection(log: str, options: Keywords) -> str:
    """Load ``log`` with ``options``, and return the report: its columns, totals, rules and an example arrival."""
    with collect_accounts() as table_readings:
        source = load(log, **options)
    # Dividing the log warns of these by itself. Otherwise they are given for the period that backtest has by default.
    log_with_slots = source.unvaried()
    distortions = log_with_slots.warnings_about_slots("1D") if isinstance(log_with_slots, Bookings) else []
    episodes = [source.sample(k) for k in range(source.scored_periods or 1)]
    rows = table_readings[0].rows if table_readings else episodes[0]
    parts = [line for reading in table_readings[:1] for line in _reading(reading)]
    parts += [
        *_totals(rows, episodes),
        "",
        "Rules",
        *(f"  {line}" for line in _rules(source, episodes[0])),
        *(f"  Warning: {line}" for line in distortions),
        "",
    ]
    return "\n".join(map(printable, [*parts, *_an_arrival(rows)]))


def _indented(cells: list[list[str]], labels: int) -> list[str]:
    """Return the indented lines of a table whose first ``labels`` columns are text, and whose others are numbers."""
    return [f"  {line}" for line in as_text([[*map(printable, row)] for row in cells], labels).splitlines()]


def _reading(reading: LogAccount) -> Iterator[str]:
    """Yield the lines that say how the log's table, its capacities and its times were read."""
    table, layout, limits, timing, _ = reading
    yield from _table(table, _LAYOUTS[layout.kind])
    if limits.table is not None:
        yield from _table(limits.table, "the capacities")
    yield "Time"
    role = next((role for role in timing.cells if layout.at[role] not in table.unused), None)
    if role is None:
        yield "  None is used: the arrivals come in the order of the rows."
    elif (stamps := timing.cells[role]).dtype.kind == "M":
        first, last = (
            str(timing.zone.local(stamp).astype("datetime64[s]")).replace("T", " ")
            for stamp in (np.nanmin(stamps), np.nanmax(stamps))
        )
        zone = (
            f"in the zone {timing.zone.name}"
            if timing.zone.name
            else "with no zone: days are as the times are written"
        )
        yield f"  From {first} to {last}, {zone}."
    else:
        yield f"  From {np.nanmin(stamps):g} to {np.nanmax(stamps):g}: plain numbers, which give an order but no dates."
    yield ""


def _table(table: Table, about: str) -> Iterator[str]:
    """Yield the lines that give the role of each of a table's columns, and the rows that were left out."""
    cells = [["column", "read as", "for example"]]
    for k, name in enumerate(table.header or ["1", "2"]):
        contents = "dates" if looks_dated(table, k) else "numbers" if looks_numeric(table, k) else "text"
        reason = table.unused.get(
            k, f"{contents}, under a heading that no role has" if table.sample(k) else "empty"
        )
        role = (
            table.roles[k]
            if k in table.roles and k not in table.unused
            else f"unused: {reason.partition('. ')[0]}"
        )
        cells.append([name[:40], role, next(iter(table.sample(k)), "")[:30]])
    yield str(table.error(f"{len(table):,} rows; {about}"))
    yield from _indented(cells, 3)
    currency = f" Currency: {table.currency}." if table.currency else ""
    yield f"  Decimal mark: {table.mark!r}.{currency}"
    yield f"  Rows left out: {'; '.join(table.left_out) or 'none'}."
    yield from (f"  {note[0].upper()}{note[1:]}." for note in table.notes)
    yield ""


def _totals(rows: Instance, episodes: list[Instance]) -> Iterator[str]:
    """Yield the lines that total each resource's options in ``rows``, and compare its demand with its capacity.

    ``rows`` is the whole log. The comparison covers only the scored ``episodes``.
    """
    start, use = gather(rows.bundles.start, rows.bundle)
    resource = rows.bundles.resource[use]
    resources = rows.resources
    counts = np.bincount(resource, minlength=resources)
    values = totals(resource, rows.values[owners(start)], resources)
    # With slots, each of the log's resources is a run of consecutive resources in an episode, so sum over each run.
    demands = [episode.usage(np.ones(len(episode.values))) for episode in episodes]
    total_demand = np.sum([demand.reshape(resources, -1).sum(axis=1) for demand in demands], axis=0)
    total_capacity = np.sum(
        [episode.capacities.reshape(resources, -1).sum(axis=1) for episode in episodes], axis=0
    )
    load = np.divide(
        total_demand, total_capacity, out=np.where(total_demand > 0, np.inf, 0.0), where=total_capacity > 0
    )
    cells = [["resource", "options", "their value", "their amount", "capacity", "demand / capacity"]]
    amounts = rows.usage(np.ones(len(rows.values)))
    for j in np.sort(np.argsort(-load, kind="stable")[:_LISTED]):
        figures = (f"{column[j]:,.10g}" for column in (counts, values, amounts, rows.capacities))
        cells.append([rows.name(j)[:40], *figures, f"{load[j]:,.2f}"])
    yield "Totals, to check against your own report"
    yield f"  {rows.arrivals:,} arrivals, with {len(rows.values):,} options worth {rows.values.sum():,.12g} together."
    yield from _indented(cells, 1)
    if resources > _LISTED:
        yield f"  These are the {_LISTED} of {resources:,} resources with the most demand for their capacity."
    yield "  Demand counts every option in the episodes that are scored, though an arrival takes only one."
    if all((demand <= episode.capacities).all() for demand, episode in zip(demands, episodes)):
        yield "  No capacity can run out, so taking each arrival's best option is optimal."


def _rules(source: Source, episode: Instance) -> Iterator[str]:
    """Yield the lines that say what an episode is, which rules apply, and what policies are told."""
    if source.scored_periods:
        yield f"{source.scored_periods:,} periods are scored, each with the full capacities."
    else:
        yield f"An episode has {episode.arrivals:,} arrivals."
    if episode.free_disposal:
        yield "Free disposal: a full resource takes more, and keeps its most valuable arrivals."
    else:
        yield "Hard capacities: what does not fit is refused."
    yield _HORIZONS[horizon_of(episode)]
    if episode.windows is not None:
        yield "They are told when each resource opens and closes."
    elif episode.untold_windows is not None:
        yield "They are not told when each resource opens and closes; calendar=True tells them."
    yield (
        "There is no training part, so no forecast."
        if source.training is None
        else "Forecasts come from the training part."
    )


def _an_arrival(rows: Instance) -> Iterator[str]:
    """Yield the lines that show one arrival: the first with three or more options, or else the first with the most."""
    arrival = int(np.minimum(np.diff(rows.option_start), 3).argmax())
    name = arrival + 1 if rows.arrival_names is None else repr(rows.arrival_names[arrival])
    options = rows.options(arrival)
    endings = {0: ", and has no option.", 1: ", or:"}
    yield f"The arrival {name} may be declined" + endings.get(len(options), ", or get one of these:")
    for value, uses in options[:10]:
        used = " and ".join(f"{amount:,.10g} of {rows.name(j)!r}" for j, amount in uses.items())
        yield f"  earn {value:,.10g}, using {used or 'nothing'}"
    if len(options) > 10:
        yield f"  or one of {len(options) - 10:,} more"
