"""Check a live caller's request, and write it to the queue from which the engine reads arrivals."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from plp_gym.engine.queue import ArrivalQueue
from plp_gym.model.instance import Instance
from plp_gym.model.ragged import frozen
from plp_gym.support.checks import LARGEST, PlpError, number

# A request as a caller gives it: for each option, its value and the amount that it uses of each resource.
Options = Sequence[tuple[float, Mapping[Hashable, float]]]


class UnknownResource(PlpError):
    """The error raised for a request that names a resource which the allocator does not have."""


class RequestBuffer:
    """An arrival queue that holds one request at a time, and checks each request as it is written.

    A request that is refused has touched nothing but this queue, and the next request overwrites it.

    Args:
        names: The resources' names, in the order of their indices.
        needs_ads: What requires each option to use one unit of one resource, for the error message: "free disposal"
            or a policy's name. It is None if nothing does.

    Attributes:
        queue: The queue that the engine reads. It is replaced by a larger one when a request does not fit.
        imposed: An array of one number: the action that is imposed on the request, or -1 for none.
    """

    def __init__(self, names: Sequence[Hashable], needs_ads: str | None) -> None:
        self._index = {name: j for j, name in enumerate(names)}
        self._needs_ads = needs_ads
        self.imposed = np.full(1, -1, np.int32)
        self._allocate(options=16, uses=64)

    def _allocate(self, options: int, uses: int) -> None:
        """Create a queue with room for this many options, and this many uses of a resource over all options."""
        arrays = (
            np.zeros(2, np.int64),  # option_start
            np.zeros(options),  # values
            np.arange(options, dtype=np.int32),  # bundle: each option has its own
            np.zeros(options + 1, np.int64),  # use_start
            np.zeros(uses, np.int32),  # resource
            np.zeros(uses),  # amount
            np.zeros(1),  # times
        )
        # Python writes to memory views faster than to arrays.
        self._writers: tuple[Any, ...] = tuple(array.data for array in arrays)
        # The last four fields are ``ends``, ``copied``, ``live`` and ``imposed``.
        self.queue = ArrivalQueue._make(
            (*map(frozen, arrays), None, np.zeros(options, np.int32), True, frozen(self.imposed))
        )

    def write(self, options: Options, moment: float) -> tuple[int, int]:
        """Put a request on the queue, and return its number of options and its number of uses of a resource.

        ``moment`` is the share of the episode that has passed. Amounts of 0 are left out.

        This runs for every request, so the loop only notices that something is wrong. ``_check`` then finds out what.
        """
        option_start, values, _, use_start, resources, amounts, times = self._writers
        index = self._index
        option_count = 0
        use_count = 0
        try:
            for value, uses in options:
                if not 0 <= value <= LARGEST:
                    raise ValueError
                values[option_count] = value
                for name, amount in uses.items():
                    resources[use_count] = index[name]
                    amounts[use_count] = amount
                    if 0 < amount <= LARGEST:
                        use_count += 1
                    elif amount != 0:
                        raise ValueError
                option_count += 1
                use_start[option_count] = use_count
                if self._needs_ads and (use_count != option_count or amounts[use_count - 1] != 1):
                    raise ValueError
        except (TypeError, ValueError, KeyError, AttributeError, IndexError, OverflowError):
            self._check(options)
            # No option is at fault. Unless the queue was large enough, enlarge it and try again.
            if len(values) >= len(options) and len(amounts) > sum(len(uses) for _, uses in options):
                raise PlpError(
                    f"a request must be a list of (value, {{resource: amount}}), not {options!r}"
                ) from None
            self._allocate(2 * len(options), 2 * sum(len(uses) for _, uses in options) + 1)
            return self.write(options, moment)
        option_start[1] = option_count
        times[0] = moment
        return option_count, use_count

    def contents(self) -> tuple[memoryview, ...]:
        """Return the queued request's values, where each option's uses end, and those uses' resources and amounts."""
        option_start, values, _, use_start, resources, amounts, _ = self._writers
        options = option_start[1]
        uses = use_start[options]
        return values[:options], use_start[1 : options + 1], resources[:uses], amounts[:uses]

    def _check(self, options: Options) -> None:
        """Raise the error that names what is wrong with a request, if anything is."""
        if not isinstance(options, Sequence) or isinstance(options, str):
            raise PlpError(
                f"a request must be a list of (value, {{resource: amount}}), not {options!r}"
            ) from None
        for k, option in enumerate(options, 1):
            if not isinstance(option, Sequence) or len(option) != 2 or not isinstance(option[1], Mapping):
                raise PlpError(f"option {k} must be (value, {{resource: amount}}), not {option!r}") from None
            value, uses = option
            number(f"the value of option {k}", value)
            for name, amount in uses.items():
                if name not in self._index:
                    raise UnknownResource(f"option {k} uses the unknown resource {name!r}") from None
                number(f"the amount of {name!r} in option {k}", amount)
            if self._needs_ads and [amount for amount in uses.values() if amount] != [1]:
                raise PlpError(
                    f"for {self._needs_ads}, option {k} must use one unit of one resource"
                ) from None


def request_at(served: Instance, arrival: int, names: Sequence[Hashable]) -> Options:
    """Return one arrival of ``served`` as a request, in the form that ``Allocator.decide`` takes."""
    return [
        (value, {names[j]: amount for j, amount in uses.items()}) for value, uses in served.options(arrival)
    ]


def plain_name(name: Hashable) -> Hashable:
    """Convert a NumPy integer or string to the equal Python one, which can be saved. Return other names as they are."""
    if isinstance(name, numbers.Integral):
        return int(name)
    return str(name) if isinstance(name, str) else name
