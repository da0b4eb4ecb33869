"""What the name of a field, a column or a class gives away."""

import functools
import re

from streamproc.records import Label

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_ID_ENDINGS = {"id", "uuid", "guid"}
_ROW_NUMBERS = {"index", "idx", "row", "rowid", "rownum", "rownumber", "unnamed0", "indexlevel0"}
_TIME_ENDINGS = {"timestamp", "datetime", "date", "ts", "at"}
_TIMES = {"time", "eventtime", "timestampms", "tsms"}
_SCORE_WORDS = {
    "score",
    "scores",
    "prob",
    "probs",
    "proba",
    "probas",
    "probability",
    "probabilities",
    "logit",
    "logits",
}
_POSITIVE_WORDS = {"yes", "y", "t", "positive", "pos"}
_OF_THE_MODEL = {"model", "prediction", "predicted", "predict", "pred", "y", "positive", "class"}


def words(name: str) -> list[str]:
    """
    >>> words("requestID"), words("Event Time")
    (['request', 'id'], ['event', 'time'])
    """
    return [word.lower() for word in _WORD.findall(name)]


@functools.lru_cache(4096)
def names_an_id(name: str) -> bool:
    parts = words(name)
    return bool(parts) and (parts[-1] in _ID_ENDINGS or "".join(parts) in _ROW_NUMBERS)


@functools.lru_cache(4096)
def names_a_time(name: str) -> bool:
    """A moment, that is: `response_time` is a feature."""
    parts = words(name)
    return bool(parts) and ((parts[-1] in _TIME_ENDINGS and parts != ["at"]) or "".join(parts) in _TIMES)


def positive_of_two(classes: list[Label], named: Label | None) -> Label:
    """The one named in the settings, else the one that reads as yes, else the last in order."""
    return max(classes, key=lambda c: (c == named, c == 1 or str(c).lower() in _POSITIVE_WORDS, str(c)))


def hints_at_a_score(name: str) -> bool:
    return not _SCORE_WORDS.isdisjoint(words(name))


def names_the_score(name: str) -> bool:
    """The deployed model's own, that is.

    >>> [names_the_score(name) for name in ("Score", "y_proba", "credit_score", "model")]
    [True, True, False, False]
    """
    return hints_at_a_score(name) and {*words(name)} <= _SCORE_WORDS | _OF_THE_MODEL
