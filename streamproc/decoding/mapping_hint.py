"""The options that read a message whose fields are not where they are looked for."""

import re
import shlex
from collections.abc import Iterable
from typing import Any

from streamproc.decoding.chances import NAME_THE_POSITIVE, THRESHOLD, as_chances, is_class
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.names import hints_at_a_score, names_a_time, names_an_id, positive_of_two, words
from streamproc.decoding.options import flag_for
from streamproc.decoding.paths import leaves, look_up
from streamproc.decoding.usual import names_a_model, positive_score, rank_of, score_names
from streamproc.records import Label, as_label, as_score
from streamproc.support.limits import MAX_NAME_LENGTH

ANY_THRESHOLD = "--threshold with the score from which your service answers positive, which is 0 for a margin"

_CLUES = {
    "prediction": {"prediction", "predictions", "predicted", "pred", "hat", "decision"},
    "label": {"label", "target", "truth", "actual", "outcome", "class", "true", "y", "is"},
}
_OUTPUTS = {"response", "output", "outputs", "result"}
_FEATURE_HOLDERS = ("features", "inputs", "input")
_BY_A_CLUE, _THE_SCORE, _A_SCORE = 3, 4, 5  # Ranks, after those of the usual names.


def mapping_options(fields: dict[str, Any], decoder: Decoder) -> str | None:
    """None if the label and the prediction are found already. Where two paths are as likely, it offers both."""
    given, found, own = decoder.format, _places(fields), decoder.renamed(fields)
    holders = [path for name in _FEATURE_HOLDERS for path in found if _last(path) == name and _is_nested(found[path])]
    holder = holders[0] if holders else "features"
    found = {path: value for path, value in found.items() if not path.startswith(f"{holder}.")}
    options, chosen = [], {}
    for field in ("label", "prediction"):
        path = given.paths[field] or field
        if _fits(field, look_up(own, path)):
            chosen[field] = path
        elif paths := _likeliest(field, {each: found[each] for each in found if _fits(field, found[each])}):
            options.append(" or ".join(f"--{field} {quoted(each)}" for each in paths[:3]))
            chosen[field] = paths[0]
        elif field == "prediction" or not decoder.settings.labels_optional:
            options.append(f"--{field} PATH")
    if not options:
        return None
    label, prediction = (look_up(own, chosen[field]) if field in chosen else None for field in ("label", "prediction"))
    if prediction is not None and not is_class(prediction):
        cut = _cut_options(chosen["prediction"], prediction, label, decoder)
    else:
        cut = ""
        scores = [path for path in found if score_names([_last(path)]) and as_chances(found[path]) is not None]
        if not given.score and (score := positive_score(sorted(scores))) and "." in score:
            options.append(f"--score {quoted(score)}")
    options += [f"--features {quoted(holder)}"] * (holder != "features" and not given.features)
    options += model_options(fields, decoder)
    times = [path for path in found if names_a_time(_last(path)) and not _is_nested(found[path])]
    if times and not given.time_field and all("." in path for path in times):
        options.append(f"--time-field {quoted(times[0])}")
    return " ".join(options) + cut


def model_options(fields: dict[str, Any], decoder: Decoder) -> list[str]:
    return [f"{flag_for(field)} {quoted(path)}" for field, path in model_paths(fields, decoder).items()]


def model_paths(fields: dict[str, Any], decoder: Decoder) -> dict[str, str]:
    """Where the message names its model and version, if they are not read from there. A car's is among the features."""
    paths: dict[str, str] = {}
    for field in ("model", "model_version"):
        if not decoder.format.paths[field] and not isinstance(fields.get(field), str | int | float):
            for path, value in leaves(fields):
                *above, name = path.split(".")
                is_named = names_a_model(name, field) or names_a_model("_".join([*above[-1:], name]), field)
                if is_named and isinstance(value, str | int | float) and {*above}.isdisjoint(_FEATURE_HOLDERS):
                    paths.setdefault(field, path)
    return paths


def prediction_options(names: Iterable[str]) -> tuple[str, str] | None:
    """From names alone: the likeliest prediction or score, and the options that read it."""
    if not (paths := _likeliest("prediction", dict.fromkeys(names))):
        return None
    endings = {path: _class_in(path) for path in paths}
    classes = [each for each in endings.values() if each is not None]
    if len(classes) > 2:  # No option makes a prediction of a column for each class.
        return None
    if not classes:
        return paths[0], f"--prediction {quoted(paths[0])}"
    positive = positive_of_two(classes, None)
    path = next(path for path in paths if endings[path] == positive)
    named = f" --positive-label {quoted(str(positive))}" * (positive != 1)
    return path, f"--prediction {quoted(path)} --threshold {THRESHOLD}{named}"


def quoted(path: str) -> str:
    """As a shell takes it."""
    return shlex.quote(path) if path.isprintable() and len(path) <= MAX_NAME_LENGTH else repr(path[:MAX_NAME_LENGTH])


def _cut_options(path: str, score: Any, label: Any, decoder: Decoder) -> str:
    """For one number. A list or map of probabilities needs none."""
    if not isinstance(number := as_score(score), float):
        return ""
    text = f" {f'--threshold {THRESHOLD}' if 0 <= number <= 1 else ANY_THRESHOLD}" * (decoder.format.threshold is None)
    if decoder.settings.positive_label is not None:
        return text
    if (own := _class_in(path)) not in (None, 1):
        return f" --positive-label {quoted(str(own))}{text}"
    return text if label is None or as_label(label, "label") in (0, 1, -1) else f"{text}, and {NAME_THE_POSITIVE}"


def _places(fields: dict[str, Any]) -> dict[str, Any]:
    """Every value by its path, with the objects that hold others."""
    found: dict[str, Any] = {}
    for path, value in leaves(fields):
        for dot in re.finditer(r"\.", path):
            if (above := path[: dot.start()]) not in found and (holder := look_up(fields, above)) is not None:
                found[above] = holder
        found[path] = value
    return found


def _likeliest(field: str, found: dict[str, Any]) -> list[str]:
    whole = tuple(f"{path}." for path, value in found.items() if _is_nested(value) and _rank(field, path) is not None)
    ranks = {path: rank for path in found if (rank := _rank(field, path)) is not None and not path.startswith(whole)}
    best = [path for path, rank in ranks.items() if rank == min(ranks.values())]
    classes = {path: each for path in best if found[path] is not None and (each := _class_in(path)) is not None}
    if field == "prediction" and len(classes) == len(best) > 1:
        positive = positive_of_two(list(classes.values()), None)
        return [path for path in best if classes[path] == positive] if len(best) == 2 else []
    return best


def _rank(field: str, path: str) -> int | None:
    parts, above = set(words(path)), set(words(path.rpartition(".")[0]))
    if names_a_time(path) or names_an_id(path) or not parts.isdisjoint(("time", "version")):
        return None
    is_answer = not parts.isdisjoint(_CLUES["prediction"]) or not above.isdisjoint(_OUTPUTS)
    if field == "label":
        if is_answer or hints_at_a_score(path):
            return None
        return _first(rank_of(_last(path), field), None if parts.isdisjoint(_CLUES[field]) else _BY_A_CLUE)
    if "confidence" in parts:  # Of whichever class was predicted.
        return None
    if hints_at_a_score(path):
        return _THE_SCORE if score_names([_last(path)]) else _A_SCORE
    has_clue = not parts.isdisjoint(_CLUES[field]) or (is_answer and rank_of(_last(path), "label") is not None)
    return _first(rank_of(_last(path), field), _BY_A_CLUE if has_clue else None)


def _first(rank: int | None, otherwise: int | None) -> int | None:
    return otherwise if rank is None else rank


def _class_in(path: str) -> Label | None:
    """The class whose probability it is, as in `proba_0` or `scores.spam`."""
    match = re.fullmatch(r"(.*?(?:prob[a-z]*|scores|prediction)[._](?:class_)?|.*[a-z_.](?=\d+$))(\w+)", path, re.I)
    if not match or not hints_at_a_score(path.replace("prediction.", "scores.")) or score_names([match[2]]):
        return None
    return as_label(match[2], "class") if is_class(match[2]) else None


def _fits(field: str, value: Any) -> bool:
    if _is_nested(value):
        return field == "prediction" and as_chances(value) is not None
    return is_class(value) or (field == "prediction" and as_score(value) is not None)


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _last(path: str) -> str:
    return path.rpartition(".")[2]
