"""Fetch files of a PhysioNet database: checked, resumable, and never left half-written under their name."""

import contextlib
import hashlib
import logging
import os
import re
import time
from collections.abc import Sequence
from email.utils import parsedate_to_datetime
from pathlib import Path

import requests

from ..progress import track
from ..storage import replace_file

log = logging.getLogger("galvanic")
# PhysioNet, and its faster copy among Amazon's open data sets.
SERVERS = ("https://physionet.org/files/{name}/{version}", "https://physionet-open.s3.amazonaws.com/{name}/{version}")
_SUMS = "SHA256SUMS.txt"
_TIMEOUTS_S = (5, 30)  # to connect, and between two pieces of a file
_BACKOFF_S = (1, 2, 4, 8)  # the pauses between five tries
_LONGEST_WAIT_S = 300
_TEMPORARY_STATUSES = (408, 429, 500, 502, 503, 504)


def database_urls(name: str, version: str, base_url: str | None = None) -> list[str]:
    """A base address replaces the usual servers. Without `{name}` in it, it has a folder for each database."""
    base = (base_url or os.environ.get("GALVANIC_PHYSIONET_URL") or "").rstrip("/")
    patterns = [base if "{name}" in base else base + "/{name}"] if base else SERVERS
    return [pattern.replace("{name}", name).replace("{version}", version) for pattern in patterns]


class Download:
    """A database on its way into `folder`. Whatever none of `urls` gives raises ConnectionError.

    The checksums are asked of the first server first, and the files of the last.
    """

    def __init__(self, session: requests.Session, urls: Sequence[str], folder: Path) -> None:
        self._session, self._urls, self._folder = session, list(urls), folder
        text = self._fetch_file(_SUMS, None).read_text("latin-1")
        # Each part of a name starts with a letter or digit, so that no name can lead out of the folder.
        rows = re.findall(r"^([0-9a-f]{64}) [ *]?((?:\w[\w.-]*/)*\w[\w.-]*)\s*$", text, flags=re.MULTILINE)
        self.checksums = {name: digest for digest, name in rows}
        self._urls = list(reversed(urls))

    def fetch(self, names: Sequence[str]) -> None:
        """Files that are already there and pass their checksum are kept, so a second call repairs or resumes."""
        if not names or not set(names) <= set(self.checksums):
            raise ConnectionError(f"its {_SUMS} does not list the files needed")
        if missing := [name for name in names if not _matches(self._folder / name, self.checksums[name])]:
            log.info("downloading %d files from %s to %s", len(missing), self._urls[0], self._folder)
        for name in track(missing, f"downloading {self._folder.name}", len(missing)):
            self._fetch_file(name, self.checksums[name])

    def _fetch_file(self, name: str, digest: str | None) -> Path:
        """Try each server in turn, with exponential backoff between the rounds. The one that answers moves first."""
        partial = self._folder / f"{name}.partial"
        partial.parent.mkdir(parents=True, exist_ok=True)
        partial.open("ab" if digest else "wb").close()  # without a checksum, an earlier call's bytes cannot be trusted
        pauses_s, furthest = list(_BACKOFF_S), partial.stat().st_size
        problems: dict[str, str] = {}
        waits_s = dict.fromkeys(self._urls, 0.0)
        while True:
            for url in waits_s:
                try:
                    self._append_rest(f"{url}/{name}", partial)
                except requests.RequestException as error:
                    problems[url], waits_s[url] = _diagnosis(error)
                    continue
                if not digest or _matches(partial, digest):
                    self._urls.sort(key=lambda other: other != url)
                    replace_file(partial, self._folder / name)
                    return self._folder / name
                partial.write_bytes(b"")
                problems[url], waits_s[url] = "fails its SHA-256 check", 0
            waits_s = {url: wait_s for url, wait_s in waits_s.items() if wait_s <= _LONGEST_WAIT_S}
            summary = ", and ".join(f"{url}/{name} {problem}" for url, problem in problems.items())
            advanced, furthest = partial.stat().st_size > furthest, max(furthest, partial.stat().st_size)
            if not waits_s or not (pauses_s or advanced):
                raise ConnectionError(summary)
            # A poor line that keeps delivering uses up no try.
            if pause_s := max(0 if advanced else pauses_s.pop(0), *waits_s.values()):
                log.warning("%s. Trying again in %.0f s", summary, pause_s)
                time.sleep(pause_s)

    def _append_rest(self, url: str, partial: Path) -> None:
        held = partial.stat().st_size
        headers = {"Accept-Encoding": "identity", "Range": f"bytes={held}-"} if held else {}
        with self._session.get(url, headers=headers, stream=True, timeout=_TIMEOUTS_S) as reply:
            if held and reply.status_code == requests.codes.range_not_satisfiable:
                return  # nothing is left to fetch, and the checksum decides
            reply.raise_for_status()
            with partial.open("ab" if reply.status_code == requests.codes.partial_content else "wb") as file:
                file.writelines(reply.iter_content(1 << 14))


def _matches(path: Path, digest: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == digest


def _diagnosis(error: requests.RequestException) -> tuple[str, float]:
    """What went wrong, and the least wait before another try, which is infinite where no try can help."""
    if (reply := error.response) is not None:
        asked = reply.headers.get("Retry-After", "")  # seconds or a date, by RFC 9110
        wait_s = float(asked) if asked.isdecimal() else 0
        with contextlib.suppress(ValueError):
            wait_s = max(parsedate_to_datetime(asked).timestamp() - time.time(), 0)
        problem = f"answered {reply.status_code}" + (f" and asks for a wait of {wait_s:.0f} s" if wait_s else "")
        return problem, wait_s if reply.status_code in _TEMPORARY_STATUSES else float("inf")
    if isinstance(error, ValueError):  # as requests' InvalidURL and its like are
        return "is no HTTP address", float("inf")
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "keeps breaking off", 0
    return "timed out" if isinstance(error, requests.Timeout) else "cannot be reached", 0
