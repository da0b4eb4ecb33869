"""Secrets: where they come from, and a last guard against one in another library's message."""

from pathlib import Path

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


def read_secret(name: str, value: SecretStr | None, file: Path | None) -> str | None:
    """The setting `name`, given as itself or as a file. The file is read anew each time, so it can be rotated."""
    variable = f"STREAMPROC_{name.upper()}"
    if value is not None and file is not None:
        raise ValueError(f"set {variable} or {variable}_FILE, not both")
    if file is None:
        return None if value is None else keep_secret(value.get_secret_value())
    # The path is left out of errors, since the usual mistake is to put the secret itself there.
    try:
        text = file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise ValueError(f"cannot read the file in {variable}_FILE: {error.strerror}") from None
    except ValueError:
        raise ValueError(f"the file in {variable}_FILE is not UTF-8 text") from None
    if not text:
        raise ValueError(f"the file in {variable}_FILE is empty")
    return keep_secret(text)
