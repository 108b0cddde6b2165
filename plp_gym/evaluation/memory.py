"""Detecting a user's policy that remembers earlier episodes, and so does not count as online."""

from __future__ import annotations

import copy
from contextlib import suppress
from dataclasses import replace

from plp_gym.baselines.policy import Policy, is_built_in
from plp_gym.evaluation.episodes import play_all
from plp_gym.evaluation.job import Job
from plp_gym.evaluation.players import Player
from plp_gym.results.scores import Record


def fresh_copies(job: Job) -> list[Player]:
    """Copy the players that are a user's own ``Policy`` and claim to be online. Call this before any has played."""
    copies = []
    for player in job.players:
        is_users_policy = isinstance(player.actor, Policy) and not is_built_in(player.actor)
        if is_users_policy and player.information == "online":
            # A policy that holds a lock or an open file goes unchecked.
            with suppress(TypeError, copy.Error):
                copies.append(copy.deepcopy(player))
    return copies


def flag_players_that_remember(job: Job, record: Record, copies: list[Player]) -> bool:
    """Set "carries_over" in the score of each player that remembers earlier episodes. Return whether any does.

    ``record`` is that of a later episode, and ``copies`` come from ``fresh_copies``. A player remembers if two fresh
    copies both earn the same in that episode, and the player earned something else. If the two copies disagree, the
    player is simply random.
    """

    def fresh_value(player: Player) -> float:
        episode = record["episode"]
        fresh = replace(player, actor=copy.deepcopy(player.actor))
        return play_all(fresh, job.env, [job.seed + episode], [job.instance(episode)])[0].value

    any_remembers = False
    for player in copies:
        score = record["scores"][player.name]
        value = fresh_value(player)
        if value != score["value"] and value == fresh_value(player):
            score["carries_over"] = True
            any_remembers = True
    return any_remembers
