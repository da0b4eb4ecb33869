"""Classes that are meant to be one and are spelled as two, which halves the accuracy with no error."""

from collections.abc import Sequence

from streamproc.records import Label

Pairs = Sequence[tuple[Label, Label]]
"""Labels and their predictions."""


def near_matches(pairs: Pairs) -> dict[Label, Label]:
    """For each predicted class that is never a label, the label that it nearly is, if that is never predicted.

    >>> near_matches([(0, -1), (1, 1)]), near_matches([("not_ok", "Not OK")]), near_matches([(0, -1), (-1, 1)])
    ({-1: 0}, {'Not OK': 'not_ok'}, {})
    """
    labels, predictions = (dict.fromkeys(pair[side] for pair in pairs) for side in (0, 1))
    unmet = {_key(label): label for label in labels if label not in predictions}
    return {each: unmet[_key(each)] for each in predictions if each not in labels and _key(each) in unmet}


def respellings(pairs: Pairs) -> dict[Label, Label]:
    """The near matches, unless they may turn the model round: to an outlier detector, -1 is the positive class."""
    near = near_matches(pairs)
    if all(isinstance(each, str) for each in near):
        return near
    hits = [[near.get(guess, guess) == label for label, guess in pairs if (label == 1) == side] for side in (0, 1)]
    return near if all(hits) and sum(sum(each) / len(each) for each in hits) > 1 else {}


def spelling_warning(pairs: Pairs) -> str | None:
    for predicted, label in near_matches(pairs).items():
        if isinstance(predicted, str):
            remedy = "Spell them alike."
        elif respellings(pairs):
            remedy = "If they are one class, spell them alike, or pass --threshold 0.5."
        else:
            remedy = f"Spell them alike, and mind that a prediction of {predicted} seems to stand for the label 1."
        return f"The label {label!r} and the prediction {predicted!r} count as two classes, so as an error. {remedy}"
    seen: dict[Label, Label] = {}
    for word in (each for pair in pairs for each in pair if isinstance(each, str)):
        if (first := seen.setdefault(_key(word), word)) != word:
            return f"{first!r} and {word!r} count as two classes. If they are one, spell them alike."
    return None


def _key(name: Label) -> Label:
    if isinstance(name, str):
        return "".join(name.casefold().replace("_", " ").split())
    return 0 if name == -1 else name
