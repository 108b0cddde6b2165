"""Dividing a training part once more: into episodes to fit on, and later ones to validate on."""

from __future__ import annotations

from plp_gym.model.family import Family
from plp_gym.model.log import Log
from plp_gym.model.past import Past
from plp_gym.model.periods import episode_of
from plp_gym.model.source import Source, changed
from plp_gym.model.variation import Variation

_FITTED = 0.75  # the share of real data that comes before the validation part


def holdout(source: Source) -> tuple[Source, Source]:
    """Of real data, an earlier and a later part, whose forecasts see only the earlier. Of a generator, itself twice."""
    if isinstance(source, Family) and source.periods:
        return _of_periods([source.member(k) for k in range(source.size)])
    base = unvaried(source)
    if isinstance(base, Past) and len(base.episodes) == 1:
        base = Log(base.episodes[0], base.problem)
    if not isinstance(base, Log) or len(base._rows) < 2:
        return source, source
    cut = _fitted(len(base._rows))
    early, late = base._rows[:cut], base._rows[cut:]
    length = min(base.arrivals, len(late))
    fit = changed(base, _rows=early, _train_rows=early, _past=None, fixed=False, arrivals=length)
    return _like(source, fit), _like(source, changed(fit, _rows=late).resized(length))


def _fitted(count: int) -> int:
    """How many of these come before the validation part. Each side gets at least one."""
    return min(max(round(_FITTED * count), 1), count - 1)


def _of_periods(members: list[Source]) -> tuple[Source, Source]:
    if len(members) == 1:
        return holdout(members[0])
    logs = [log for log in map(unvaried, members) if isinstance(log, Log)]
    cut = _fitted(len(logs))
    problem, widest = logs[0].problem, logs[0].max_options
    pasts = [log._past for log in logs]
    if pasts[0] is pasts[-1]:  # One forecast from all of them would have seen the later ones.
        pasts = [Past([log.instance for log in logs[:cut]], problem, widest)] * len(logs)
    # Resampling gives many episodes to fit on, where the few real ones would be learned by heart.
    fit = [Past([log.instance], problem, widest, earlier=past) for log, past in zip(logs[:cut], pasts)]
    late = [episode_of(log.instance, problem, past) for log, past in zip(logs[cut:], pasts[cut:]) if past]
    early = Family([_like(members[0], own) for own in fit].__getitem__, cut)
    return early, Family.of_periods([_like(members[0], own) for own in late])


def unvaried(source: Source) -> Source:
    return unvaried(source.base) if isinstance(source, Variation) else source


def _like(source: Source, base: Source) -> Source:
    """``base`` with the variations that ``source`` has."""
    return Variation(_like(source.base, base), source.changes) if isinstance(source, Variation) else base
