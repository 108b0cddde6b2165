"""Resuming from a results file, without ever giving the scores of a policy or of data that has since changed."""

from __future__ import annotations

import hashlib
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from plp_gym.agents.agent import Agent
from plp_gym.baselines.compiled import CompiledPolicy
from plp_gym.baselines.policy import Policy
from plp_gym.evaluation import journal
from plp_gym.evaluation.job import Job, digest
from plp_gym.evaluation.players import Player
from plp_gym.evaluation.records import Record
from plp_gym.model.instance import Instance
from plp_gym.support.checks import PlpError, warn
from plp_gym.support.types import Json


def fingerprint(player: Player) -> str | None:
    """Of all that decides a built-in policy's actions. Nothing can list that for a user's own code."""
    policy = player.actor
    if not isinstance(policy, CompiledPolicy) or not type(policy).__module__.startswith("plp_gym."):
        return None
    settings = {
        k: v for k, v in vars(policy).items() if isinstance(v, int | float) or (v is None and k != "_running")
    }
    samples = [digest(v) for v in vars(policy).values() if isinstance(v, Instance)]
    weights = policy.weights.tobytes() if isinstance(policy, Agent) else b""
    text = repr((type(policy).__name__, sorted(settings.items()), samples))
    return hashlib.sha256(text.encode() + weights).hexdigest()[:16]


def resume(path: Path, header: Json, job: Job) -> dict[int, Record]:
    """The stored records that still hold.

    A policy whose fingerprint is unchanged plays one stored episode again, and any other plays them all.
    """
    if not path.exists() or not path.stat().st_size:
        return {}
    stored, records = journal.read(path)

    def refuse(cause: str) -> PlpError:
        return PlpError(f"{path} cannot be resumed: that run {cause}. Choose another path, or delete it")

    for key in ("environment", "seed"):
        if stored.get(key) != header[key]:
            raise refuse(f"differs in its {key}")
    stale = "has other scores, so the data or a policy has changed"
    if stored.get("policies") != header["policies"]:
        raise refuse("differs in its policies")
    if any(record.get("data") not in (None, digest(job.instance(k))) for k, record in records.items()):
        raise refuse(stale)
    before = stored.get("fingerprints") or [None] * len(job.players)
    vouched = [p for p, old, new in zip(job.players, before, header["fingerprints"]) if new and old == new]
    others = [p for p in job.players if p not in vouched]
    changed = changed_players(job, vouched, records, sorted(records)[-1:]) + changed_players(
        job, others, records, sorted(records)
    )
    # A function may simply be random, so it is scored afresh and not refused.
    if any(isinstance(p.actor, Policy) or hasattr(p.actor, "predict") for p in changed):
        raise refuse(stale)
    if changed:
        shutil.copyfile(path, previous := path.with_name(path.name + ".previous"))
        warn(
            f"{path} is not resumed: {changed[0].name} now scores otherwise, so it has changed or is random. "
            f"All episodes are played again, and the earlier ones are kept in {previous}"
        )
        return {}
    journal.write_lines(
        path, journal.KIND, journal.VERSION, header, records.values()
    )  # This drops a line that a crash cut short.
    return records


def changed_players(
    job: Job, players: list[Player], records: dict[int, Record], episodes: list[int]
) -> list[Player]:
    """Those of ``players`` that score otherwise than ``records`` say, in the first episode where any does."""
    again = replace(job, players=players, extras=False, keep=False)
    for batch in again.batches(episodes, 1) if players else ():
        for record in again(batch):
            old, new = records[record["episode"]]["scores"], record["scores"]
            if found := [
                p for p in players if not np.isclose(new[p.name]["value"], old[p.name]["value"], 1e-9, 0)
            ]:
                return found
    return []
