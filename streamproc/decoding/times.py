"""A record's `time` field as a number."""

from datetime import UTC, datetime

# 1973 to 5138. A factor of 1,000 apart, so a number's size tells its unit, and a row number is not taken for a time.
_EARLIEST, _LATEST = 10**8, 10**11


def seconds_of(text: str | None) -> int:
    """Seconds since 1970, from ISO 8601 (UTC if it has no zone) or an epoch in s, ms, us or ns. 0 if unreadable.

    >>> seconds_of("2024-01-01T01:00:00+01:00"), seconds_of("1704067200000"), seconds_of("noon")
    (1704067200, 1704067200, 0)
    """
    if not text:
        return 0
    if ":" in text:  # No number has one, and a failed `float` takes longer than reading the time.
        return _from_iso(text)
    try:
        number = float(text)
    except ValueError:
        return _from_iso(text)
    for unit in (1, 10**3, 10**6, 10**9):
        if _EARLIEST <= number / unit < _LATEST:
            return int(number / unit)
    return _from_iso(text)


def _from_iso(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        return 0
    seconds = int((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())
    return seconds if 0 < seconds < _LATEST else 0
