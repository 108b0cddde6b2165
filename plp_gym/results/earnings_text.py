"""The text of a backtest: a one-sentence verdict, and a table in the log's own units with its caption."""

from __future__ import annotations

from plp_gym.results.earnings import Earnings, candidate_count, gain_of_best, gain_of_following_the_leader
from plp_gym.results.scores import LOGGED, LP, Row
from plp_gym.results.tables import Cells, amount
from plp_gym.support.files import printable

BEST_POSSIBLE = "best possible"  # What a backtest calls the row of the LP.


def _signed(value: float) -> str:
    sign = "-" if value < 0 else "+"
    return sign + amount(abs(value))


def verdict(results: Earnings) -> str:
    """Return a sentence that names the best policy, and says how much it gains over the row ``results.against``."""
    best = results.best()
    baseline = results[results.against]
    gain = gain_of_best(results)
    if best is baseline or gain.mean == 0:
        return printable(
            f"No policy earned more than {baseline.name}, which earned {amount(baseline.mean_value)} a period."
        )
    percentage = f"{gain.mean / baseline.mean_value:+.1%}; " if baseline.mean_value else ""
    uncertainty = "one period gives no interval"
    if results.episodes > 1:
        low, high = gain.ci
        uncertainty = f"95% interval {_signed(low)} to {_signed(high)}"
        if (count := candidate_count(results)) > 1:
            uncertainty += f", allowing for the choice among {count} policies"
        if low < 0 < high:
            uncertainty += ", so this may be chance"
    subject = best.name if gain.mean > 0 else f"The best policy, {best.name},"
    more_or_less = "more" if gain.mean > 0 else "less"
    return printable(
        f"{subject} would have earned {amount(abs(gain.mean))} {more_or_less} a period than {baseline.name} "
        f"({percentage}{uncertainty})."
    )


def without_hindsight(results: Earnings) -> list[str]:
    """Return a sentence on what always running the best policy so far would have gained, if there was a choice."""
    if len(results.policies) < 2 or results.episodes < 2:
        return []
    gain = gain_of_following_the_leader(results)
    baseline = results[results.against]
    percentage = f"{gain.mean / baseline.mean_value:+.1%}; " if baseline.mean_value else ""
    sentence = (
        f"Always running the policy that had been best so far would have earned {amount(abs(gain.mean))} "
        f"{'more' if gain.mean >= 0 else 'less'} a period than {baseline.name} "
        f"({percentage}95% interval {_signed(gain.ci[0])} to {_signed(gain.ci[1])})."
    )
    return [printable(sentence)]


def caption(results: Earnings) -> str:
    """Return a line that says which log and which periods were scored."""
    first = results.periods[0]
    last = results.periods[-1]
    extent = (
        f"{results.episodes:,} periods, from {first} to {last}"
        if results.episodes > 1
        else f"one period, {first}"
    )
    return printable(f"{results.title}: {extent}.")


def legend(results: Earnings) -> list[str]:
    """Return a line to explain each heading of ``table``, and each of its rows that is not a policy."""
    against = results.against
    interval = (
        "half the width of the 95% confidence interval of that difference, for a policy that was chosen beforehand."
        if results.episodes > 1
        else "one period gives no confidence interval."
    )
    lines = [
        "value a period: the mean value earned in one period, in the log's own units.",
        f"against {against}: the row's value a period minus that of {against}.",
        f"± 95%: {interval}",
        f"% of best: the row's value as a percentage of the {BEST_POSSIBLE}.",
        "capacity used %: the percentage of a resource's capacity that was used, averaged over resources and periods.",
        f"{BEST_POSSIBLE}: the LP optimum, which knows the whole period in advance. No policy can earn more.",
    ]
    if against == LOGGED:
        lines.append(f"{LOGGED}: the decisions that your log records.")
    return lines


def table(results: Earnings) -> Cells:
    """Return the backtest's table: the headings, the LP, and then the other rows from the highest value down."""

    def line(row: Row) -> list[str]:
        gain = results.gain(row.name)
        half_width = amount(gain.ci[1] - gain.mean) if results.episodes > 1 else "n/a"
        is_baseline = row.name == results.against
        return [
            BEST_POSSIBLE if row.name == LP else printable(row.name),
            amount(row.mean_value),
            "" if is_baseline else _signed(gain.mean),
            "" if is_baseline else half_width,
            f"{100 * row.mean_value / results[LP].mean_value:.1f}",
            f"{100 * (row.utilisation or 0):.1f}",
        ]

    rows = sorted(results.policies + results.references, key=lambda row: (row.name != LP, -row.mean_value))
    headings = [
        "policy",
        "value a period",
        f"against {results.against}",
        "± 95%",
        "% of best",
        "capacity used %",
    ]
    return [headings, *map(line, rows)]
