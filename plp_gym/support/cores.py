"""How many processes or threads to work with."""

from __future__ import annotations

from plp_gym.support.checks import integer


def job_count(jobs: int) -> int:
    """Return the number of workers for a user's ``jobs`` argument, where -1 means one on each usable core."""
    if jobs != -1:
        return integer("jobs, unless it is -1,", jobs)
    from joblib import cpu_count  # Unlike ``os.cpu_count``, this knows a container's limits.

    return cpu_count()
