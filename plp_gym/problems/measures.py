"""What each kind of problem is measured by, beyond its value."""

from __future__ import annotations

from plp_gym.model.instance import Instance

_MEASURES = {"DisplayAds": ("fairness",), "CombinatorialAuction": ("payments",)}


def measures_of(problem: str, instance: Instance) -> tuple[str, ...]:
    """Fairness is defined only where each option is one impression for one advertiser."""
    return tuple(name for name in _MEASURES.get(problem, ()) if name != "fairness" or instance.is_ads)
