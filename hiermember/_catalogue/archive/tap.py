"""Asynchronous jobs on a TAP service that may be slow, busy or briefly away.

astroquery's client has no time-out and ignores proxies. Both it and pyvo's give a job up at the
first error.
"""

import html
import re
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote, urlencode, urljoin, urlsplit

import requests
from astropy.io import votable
from astropy.table import Table

from hiermember._errors import InputError
from hiermember._progress import Progress

_PROXY = (
    "Behind a proxy, set HTTPS_PROXY to its address, and REQUESTS_CA_BUNDLE if it has its own CA."
)
_FORM = {"REQUEST": "doQuery", "LANG": "ADQL", "FORMAT": "votable"}
_USUAL_LIMIT = 3_000_000  # rows: ESA's, without a login
_FIRST_PAUSE, _LONGEST_PAUSE, _SILENCE, _BRIEF = 0.5, 20.0, 60.0, 5.0  # seconds
_TRIES_TO_START, _TRIES, _MOST_MOVES = 5, 12, 5
_PASSING = (408, 429, 500, 502, 503, 504)
_REASONS = (
    r"<INFO\b[^<>]*\bERROR\b[^<>]*>(?:\s*<!\[CDATA\[)?([^<]+)",
    r"<(?:\w+:)?message>(?:\s*<!\[CDATA\[)?([^<]+)",
    r"Message:\s*</b>([^<]+)",
)
T = TypeVar("T")


class Service:
    """A TAP service at ``url``. All of its jobs together may take ``timeout`` seconds."""

    def __init__(self, url: str, timeout: float, progress: Progress) -> None:
        if urlsplit(url).scheme not in ("http", "https"):
            raise InputError(f"The server is {url!r}. Give a URL that starts with https://.")
        self.url, self.timeout, self.progress = url.rstrip("/"), timeout, progress
        self.session = requests.Session()
        self._deadline = time.monotonic() + timeout
        self._subject = "The query"

    def row_limit(self) -> int:
        """The most rows that a job may return."""
        text = ""
        with suppress(requests.RequestException):
            text = self._send("GET", "capabilities", wait=_BRIEF).text
        limits = re.findall(r"""<(?:hard|default)\s+unit=["']row["']>\s*(\d+)""", text)
        return max(map(int, limits), default=_USUAL_LIMIT)

    def columns(self, table: str) -> list[str]:
        """The columns that the service says a table has. Asking starts no job."""
        adql = f"SELECT column_name FROM TAP_SCHEMA.columns WHERE table_name = '{table}'"
        found, _ = self._table(f"sync?{urlencode(_FORM | {'QUERY': adql})}", "Checking the columns")
        return [str(name).strip('"').lower() for name in found.columns[0]]

    def run(self, adql: str, stage: str, rows: int) -> tuple[Table, bool]:
        """The answer to a query, of up to ``rows``, and whether the service says that it has more.

        A job that is given up is aborted, and every job is deleted, since they count to a quota.
        """
        self._subject = "The query"
        form = _FORM | {"PHASE": "RUN", "MAXREC": str(rows), "QUERY": adql}
        job = self._retried(stage, lambda: self._submit(form), _TRIES_TO_START)
        self._subject, stage, place = f"Job {job}", f"{stage}, job {job}", f"async/{job}"
        phase = None
        try:
            if (phase := self._wait(place, stage)) != "COMPLETED":
                raise self._failure(self._why(place) or f"it ended as {phase}")
            return self._table(f"{place}/results/result", stage)
        finally:  # after Ctrl-C too
            with suppress(requests.RequestException):
                if phase is None:
                    self._send("POST", f"{place}/phase", {"PHASE": "ABORT"}, wait=_BRIEF)
                    self.progress(f"{stage}: aborted", 0, None)
                self._send("DELETE", place, wait=_BRIEF)

    def _table(self, place: str, stage: str) -> tuple[Table, bool]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "result")
            self._retried(stage, lambda: self._download(place, path, stage))
            try:
                with warnings.catch_warnings(action="ignore"):
                    document = votable.parse(path, verify="ignore")
                    table = document.get_first_table().to_table(use_names_over_ids=True)
            except (ValueError, IndexError, OSError, EOFError):
                with path.open(errors="replace") as file:
                    said = _reason(file.read(2**16))
                raise self._failure(f"its answer is no table ({said})") from None
        # A service that fails while it writes can only say so after the rows, as DALI allows.
        statuses = {str(x.value).upper(): x for x in document.iter_info() if _is_status(x)}
        if "ERROR" in statuses:
            said = _reason(statuses["ERROR"].content or "") or "no reason was given"
            raise self._failure(f"its answer broke off after {len(table):,} rows ({said})")
        return table, "OVERFLOW" in statuses

    def _submit(self, form: dict[str, str]) -> str:
        response = self._send("POST", "async", form)
        named = re.search(r"jobId>(?:<!\[CDATA\[)?([\w.-]+)", response.text)
        location = _location(response)
        job = re.search(r"/async/([^/]+)/?$", urlsplit(location).path)
        if found := named or job:
            return quote(found[1], safe="%")
        said = f"it pointed to {_reason(location)}" if location else _reason(response.text)
        raise self._failure(f"no job was started ({said})", "Check the server's address.")

    def _wait(self, place: str, stage: str) -> str:
        """The phase in which the job ends."""
        began, pause = time.monotonic(), _FIRST_PAUSE
        while True:
            phase = self._retried(stage, lambda: self._send("GET", f"{place}/phase")).text.strip()
            if phase in ("COMPLETED", "ERROR", "ABORTED", "ARCHIVED"):
                return phase
            if phase == "PENDING":
                self._retried(stage, lambda: self._send("POST", f"{place}/phase", {"PHASE": "RUN"}))
            state = phase.lower() if re.fullmatch("[A-Z]{1,12}", phase) else "waiting"
            minutes = int(time.monotonic() - began) // 60
            self.progress(f"{stage}: {state}" + f", {minutes} min" * (minutes > 0), 0, None)
            self._sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)

    def _why(self, place: str) -> str:
        """The server's reason for a failure, from the job's error or else from its summary."""
        for path in (f"{place}/error", place):
            with suppress(requests.RequestException):
                if reason := _reason(self._send("GET", path, wait=_BRIEF).text):
                    return reason
        return ""

    def _download(self, place: str, path: Path, stage: str) -> None:
        with self._send("GET", place, stream=True) as response, path.open("wb") as file:
            for piece in response.iter_content(2**14):
                file.write(piece)
                size = file.tell() // 10**7 * 10
                self.progress(f"{stage}: downloading" + f", {size} MB" * (size > 0), 0, None)
                self._sleep(0)

    def _send(
        self,
        method: str,
        path: str,
        form: dict[str, str] | None = None,
        *,
        wait: float | None = None,
        stream: bool = False,
    ) -> requests.Response:
        wait = wait or min(_SILENCE, max(self._deadline - time.monotonic(), 0.01))
        url, follow = f"{self.url}/{path}", method == "GET"
        for _ in range(_MOST_MOVES + 1):
            response = self.session.request(
                method, url, data=form, timeout=wait, stream=stream, allow_redirects=follow
            )
            response.raise_for_status()
            # A 303 answers a request that was carried out. A move asks for it to be sent again.
            url, status = _location(response), response.status_code
            same = url.rstrip("/").endswith(f"/{path}")
            if not (url and (status in (307, 308) or (status in (301, 302) and same))):
                return response
            if same:
                self.url = url.rstrip("/").removesuffix(f"/{path}")
        raise requests.TooManyRedirects("it redirects in a circle")

    def _retried(self, stage: str, step: Callable[[], T], tries: int = _TRIES) -> T:
        """Take a step again after each passing failure, with ever longer pauses."""
        failures = 0
        while True:
            pause = min(_FIRST_PAUSE * 2**failures, _LONGEST_PAUSE)
            try:
                return step()
            except requests.RequestException as error:
                failures, answer = failures + 1, error.response
                if answer is None or answer.status_code < 400:
                    cause, advice = _network_cause(error), f"Check the connection. {_PROXY}"
                else:
                    cause = f"HTTP {answer.status_code} ({_reason(answer.text) or answer.reason})"
                    advice = _PROXY if answer.status_code == 407 else ""
                    asked = answer.headers.get("Retry-After", "")
                    pause = max(pause, int(asked)) if asked.isdecimal() else pause
                    # A query that the server rejects can come back as its own error, 500.
                    if answer.status_code not in _PASSING or "QUERY_STATUS" in answer.text:
                        failures = tries
                if failures >= tries:
                    raise self._failure(cause, advice) from None
            self.progress(f"{stage}: {cause}; trying again in {pause:g} s", 0, None)
            self._sleep(pause)

    def _sleep(self, seconds: float) -> None:
        left = self._deadline - time.monotonic()
        if min(seconds, left) > 0:
            time.sleep(min(seconds, left))
        if seconds >= left:
            raise InputError(
                f"{self._subject} at {self.url} timed out: it was not done in {self.timeout:g} s. "
                "Give a longer --timeout (timeout= in Python) or a smaller cone, or try later."
            )

    def _failure(self, cause: str, advice: str = "") -> InputError:
        advice = advice or "Try again later; if it ran out of time, ask for a smaller cone."
        return InputError(f"{self._subject} failed at {self.url}: {cause}. {advice}")


def _location(response: requests.Response) -> str:
    """The absolute address that an answer points to; '' if there is none."""
    location = response.headers.get("Location", "")
    return location and urljoin(response.url, location)


def _is_status(info: votable.tree.Info) -> bool:
    return str(info.name).upper() == "QUERY_STATUS" or info.value == "OVERFLOW"


def _reason(document: str) -> str:
    """What a VOTable, a job's summary, a web page or plain text says, in one printable line."""
    document = document[: 2**16]
    found = (x[1] for pattern in _REASONS if (x := re.search(pattern, document)) and x[1].strip())
    text = next(found, None) or re.sub(r"<style[^<]*|<[^<>]*>", " ", document)
    words = html.unescape(text.replace("]]>", "")).split()
    return "".join(filter(str.isprintable, " ".join(words)))[:400].rstrip(".")


def _network_cause(error: BaseException) -> str:
    """The innermost error, which says 'Connection refused' where the outer ones say much more."""
    through = " at the proxy" * isinstance(error, requests.exceptions.ProxyError)
    while inner := error.__cause__ or error.__context__:
        error = inner
    return f"{getattr(error, 'strerror', None) or error}{through}"[:200]
