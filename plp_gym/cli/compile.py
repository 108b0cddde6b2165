"""The ``plp-gym compile`` command."""

from __future__ import annotations

from typing import Annotated

import typer


def command(
    jobs: Annotated[
        int | None, typer.Option(min=1, help="How many processes. The default is all cores.")
    ] = None,
) -> None:
    """Fill the cache of compiled code, so that first runs in an image or on a cluster are quick."""
    from plp_gym.evaluation.precompile import fill_cache
    from plp_gym.support.checked_files import cache_folder

    fill_cache(jobs)
    print(f"The compiled code is in {cache_folder()}.")
