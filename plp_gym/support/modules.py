"""A user's own class or function, named as ``module:name``."""

from __future__ import annotations

import os
import sys
from importlib import import_module
from typing import Any

from plp_gym.support.checks import PlpError


def own_object(entry: str) -> Any:
    """The current folder is searched too, after the installed packages."""
    module, _, name = entry.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = import_module(module.removesuffix(".py"))
    except ImportError as error:
        raise PlpError(f"cannot import {module!r} for {entry!r}: {error}") from None
    if not hasattr(found, name):
        raise PlpError(f"the module {module!r} has no {name!r}")
    return getattr(found, name)
