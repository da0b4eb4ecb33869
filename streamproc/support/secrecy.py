"""Secrets: where they come from, and a last guard against one in another library's message."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import SecretStr

# Masking a shorter one would mangle ordinary words, and so give it away.
_SHORTEST_MASKED = 6
_MOST_REMEMBERED = 256  # Tokens are renewed for as long as a worker runs.
_known: dict[str, None] = {}


def keep_secret(text: str) -> str:
    """From now on, `redact` masks this text."""
    if len(text) >= _SHORTEST_MASKED:
        _known.pop(text, None)
        _known[text] = None
        for oldest in list(_known)[:-_MOST_REMEMBERED]:
            _known.pop(oldest, None)
    return text


def redact(text: str) -> str:
    for secret in sorted(_known.copy(), key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def reveal(secret: SecretStr | None) -> str | None:
    return None if secret is None else secret.get_secret_value()


def with_secrets_read(settings: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """The settings with each NAME_file replaced by NAME. A file is read only once, so it may be a pipe."""
    settings = dict(settings)
    for name in names:
        if (path := settings.pop(f"{name}_file", None)) is not None:
            if settings.get(name) is not None:
                raise ValueError(f"both {name} and {name}_file are set: keep one")
            settings[name] = _read(Path(str(path)), f"--{name.replace('_', '-')}-file")
        if isinstance(secret := settings.get(name), str | SecretStr):
            settings[name] = SecretStr(keep_secret(secret if isinstance(secret, str) else secret.get_secret_value()))
    return settings


def _read(path: Path, flag: str) -> str:
    # Errors leave the path out, since a common mistake is to put the secret itself there.
    try:
        text = path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise ValueError(f"{flag}: cannot read the file: {error.strerror}") from None
    except ValueError:
        raise ValueError(f"{flag}: the file is not UTF-8 text") from None
    if not text:
        raise ValueError(f"{flag}: the file is empty")
    return text
