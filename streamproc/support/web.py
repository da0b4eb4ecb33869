"""One HTTP POST to a URL that may be a secret, so no error repeats any of it."""

import base64
import ssl
import urllib.error
import urllib.request
from collections.abc import Mapping
from dataclasses import dataclass, field
from http.client import HTTPException
from urllib.parse import unquote, urlsplit

_ANSWER_SECONDS = 10.0
_MOST_BYTES_READ = 2**20


class NoAnswer(Exception):
    """The server could not be reached, or did not answer in HTTP."""


@dataclass(frozen=True)
class Answer:
    status: int
    retry_after: str | None
    body: bytes = field(repr=False)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET that seems to succeed, and hand credentials to another host."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def check_url(url: str) -> None:
    """Raises ValueError unless `post` can use the URL."""
    try:
        parts = urlsplit(url)
        is_usable = parts.scheme in ("http", "https") and (parts.hostname or "").encode("idna") and parts.port != 0
    except ValueError:
        is_usable = False
    if not (is_usable and url.isascii() and url.isprintable() and " " not in url):
        raise ValueError("expected a URL that starts with https:// or http://, in ASCII and without spaces")


def basic_authorization(user: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def post(url: str, body: bytes, headers: Mapping[str, str]) -> Answer:
    parts = urlsplit(url)
    headers = {"User-Agent": "streamproc", **headers}
    if parts.username is not None:
        headers["Authorization"] = basic_authorization(unquote(parts.username), unquote(parts.password or ""))
        url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
    opener = urllib.request.build_opener(_NoRedirects)
    try:
        with opener.open(urllib.request.Request(url, body, headers), timeout=_ANSWER_SECONDS) as response:
            return Answer(response.status, None, response.read(_MOST_BYTES_READ))
    except urllib.error.HTTPError as refusal:
        with refusal:
            return Answer(refusal.code, refusal.headers.get("Retry-After"), b"")
    except (OSError, HTTPException) as error:
        raise NoAnswer(_cause(error.reason if isinstance(error, urllib.error.URLError) else error)) from None


def _cause(error: object) -> str:
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason})"
    if isinstance(error, TimeoutError):
        return f"no answer within {_ANSWER_SECONDS:.0f} seconds"
    return getattr(error, "strerror", None) or "the connection broke"
