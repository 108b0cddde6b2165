"""Finding a public file in ``PLP_GYM_DATA`` or the cache, or else downloading it. Its SHA-256 is always checked.

For each GitHub repository and commit, ``files.json`` lists each file's path there and its SHA-256.
"""

from __future__ import annotations

import hashlib
import json
import os
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

from plp_gym.support.checks import PlpError, warn
from plp_gym.support.files import atomic, cache_home
from plp_gym.support.waiting import Notice

_TIMEOUT = 30  # seconds without an answer
_PAUSES = 1.0, 3.0  # seconds before each further try


class Origin(NamedTuple):
    """The address at which a file is published, and the SHA-256 that its content must have."""

    url: str
    sha256: str


@cache
def origins() -> dict[str, Origin]:
    """Return the origin of every public file, by the file's path below the data folder."""
    listed = json.loads(Path(__file__).with_name("files.json").read_text("utf-8"))
    return {
        file: Origin(f"https://raw.githubusercontent.com/{commit}/{path}", sha256)
        for commit, files in listed.items()
        for file, (path, sha256) in files.items()
    }


def _places(file: str) -> list[Path]:
    """Return the paths at which the file may be. The user's folder comes first if it is set, and the cache last."""
    user_folder = os.environ.get("PLP_GYM_DATA")
    return [*([Path(user_folder, file)] if user_folder else []), cache_home() / "data" / file]


def is_here(file: str) -> bool:
    """Tell whether the file is in the user's folder or in the cache. Its content is not checked."""
    return any(path.is_file() for path in _places(file))


def fetch(file: str) -> Path:
    """Return the path of a verified copy of the file, downloading it into the cache if there is none.

    A damaged copy in the cache is downloaded again, but a wrong file in the user's folder is an error.
    ``PLP_GYM_MIRROR`` names another server to download from, or is "off" to forbid downloads.
    """
    origin = origins()[file]
    places = _places(file)
    for path in filter(Path.is_file, places):
        if (found := hashlib.sha256(path.read_bytes()).hexdigest()) == origin.sha256:
            return path
        if path != places[-1]:
            raise PlpError(
                f"{path} is not the published file: its SHA-256 is {found}, not {origin.sha256}. "
                f"Delete it, or replace it by {origin.url}"
            )
        warn(f"{path} is damaged, and is fetched again")
    advice = f"Get {origin.url} and put it at {places[0]}"
    if len(places) == 1:
        advice += f", or at {file} below a folder that PLP_GYM_DATA names"
    mirror = os.environ.get("PLP_GYM_MIRROR")
    if mirror == "off":
        raise PlpError(f"{file} is not here, and PLP_GYM_MIRROR=off forbids downloads. {advice}")
    url = f"{mirror.rstrip('/')}/{file}" if mirror else origin.url
    try:
        content = _download(url, origin.sha256)
    except OSError as error:  # The exceptions of the requests package derive from OSError.
        cause = type(error).__name__ if _status(error) is None else f"HTTP status {_status(error)}"
        raise PlpError(f"cannot download {file} from {url} ({cause}). {advice}") from None
    except ValueError:
        raise PlpError(
            f"the download of {file} from {url} is cut or corrupt: its SHA-256 is wrong. {advice}"
        ) from None
    try:
        places[-1].parent.mkdir(parents=True, exist_ok=True)
        with atomic(places[-1], "wb") as cached:
            cached.write(content)
    except (OSError, PlpError) as error:
        raise PlpError(
            f"{file} was downloaded, but cannot be stored ({error}). Set XDG_CACHE_HOME to a folder that can be written"
        ) from None
    return places[-1]


def _status(error: Exception) -> int | None:
    """Return the HTTP status of the response that caused the error, or None if there was no response."""
    return getattr(getattr(error, "response", None), "status_code", None)


@Notice("Downloading a public data set. Later runs reuse it.").if_slow()
def _download(url: str, sha256: str) -> bytes:
    """Download a file, and try again after a failure that may be temporary."""
    for pause in _PAUSES:
        try:
            return _download_once(url, sha256)
        except (OSError, ValueError) as error:
            if (status := _status(error)) is not None and status < 500 and status not in (408, 429):
                raise
        time.sleep(pause)
    return _download_once(url, sha256)


def _download_once(url: str, sha256: str) -> bytes:
    """Download a file in one attempt, and raise a ``ValueError`` if its SHA-256 is wrong."""
    import requests

    response = requests.get(url, timeout=_TIMEOUT)
    response.raise_for_status()
    if hashlib.sha256(response.content).hexdigest() != sha256:
        raise ValueError("wrong SHA-256")
    return response.content
