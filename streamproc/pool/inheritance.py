"""An upgrade from a release that had gauges and checks: their ranges become the judge's past, and the incidents that
its validators kept stay open under their ids. Both come as the JSON that was stored.
"""

import base64
import math
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import orjson

from streamproc.events import Incident, Segment
from streamproc.judge.judge import Judge
from streamproc.judge.past import Past
from streamproc.signals.profile import IS_MEASURED, having, profile_of
from streamproc.signals.reference import Reference
from streamproc.signals.segments import slice_of
from streamproc.signals.table import SIGNALS, moments_of
from streamproc.signals.window import Window
from streamproc.state import estimate
from streamproc.state.cells import as_cells, code_of, version_code
from streamproc.state.digest import UNLABELLED
from streamproc.state.envelope import unsealed
from streamproc.state.judge import BLOCK, BLOCKS, HOUR, LEVEL, RECORDS, SPREADS, VARIANCE, WINDOWS, OpenIncident, Place
from streamproc.state.pool import ModelState
from streamproc.state.reference import FIRST_NAMED_FIELD, PARTITION, Drawn, Mimic, Slice
from streamproc.state.validator import POOLED_PREFIX, STREAM_PREFIX, ValidatorState, split_stamp
from streamproc.support.compiled import Floats

Heirlooms = dict[str, list[dict[str, Any]]]
"""By model: the stored state of each open incident."""

# Facts of that release's formats.
_SERIES = ("loss", "rare_loss")
_OLD_BLOCK, _OLD_WINDOW_OF = 256, (0, 0, 1, 1, 2, 2, 3)
_OLD_TEXT = 2.0**200
_SYMPTOM_OF_KIND = ("missing", "piled_up", "out_of_range", "out_of_range", "unseen")
_ASSUMED_RECORDS = 2000  # Behind a usual level that is known only from an incident.
_PAUSE = 40  # Empty blocks after the old ones, so that no window takes those for calm ones of an open incident.


def heirlooms_in(entries: Iterable[tuple[str, bytes]]) -> Heirlooms:
    """From the latest entries of the validators' changelog. Raises StateError."""
    found: Heirlooms = {}
    for key, entry in entries:
        if (name := key.removeprefix(POOLED_PREFIX)).startswith(STREAM_PREFIX):
            body = unsealed(ValidatorState, f"the stored state {key!r}", split_stamp(entry)[1])[1]
            if (incidents := orjson.loads(body).get("incident")) and incidents["open"]:
                found.setdefault(name.removeprefix(STREAM_PREFIX), []).append(incidents)
    return found


def inherit(state: ModelState, judge: Judge, topic: str, model: str, incidents: list[dict[str, Any]]) -> None:
    old, past = state.inheritance or {}, judge.past
    gauge, checks, state.inheritance = old["gauge"], old["checks"], None
    past.make_room(dict.fromkeys((*_SERIES, "excess_loss", "expected_loss", "predictions_alike"), 1))
    judge.adopt_rare_classes(gauge["rare"], len(state.stream.classes))
    _take_features(checks.get("health"), state, judge)
    _take_losses(gauge, past)
    _take_calibration(checks.get("estimate"), state, judge)
    for _ in range(_PAUSE if incidents else 0):
        past.add({"loss": np.zeros((3, 1))}, None, np.ones(past.width, np.int64))
    for each in incidents:
        _take_incident(each, checks.get("health"), state, judge, {"topic": topic, "model": model}, gauge["clock"])
    judge.reference.take_up()


def _remember(past: Past, column: int, level: float, records: float) -> None:
    variance = max(level * (1 - level), 1 / records)
    past.state.memory[[LEVEL, RECORDS, VARIANCE, BLOCKS], column] = level, records, variance, records / BLOCK
    past.state.baseline[:, column] = records, level * records, level * records


def _take_losses(gauge: Any, past: Past) -> None:
    history, episode, columns = gauge["history"], gauge["episode"], past.columns(*_SERIES)
    is_claimed, since = np.ones(past.width, np.int64), gauge["seen"] - (episode["first"] if episode else gauge["seen"])
    sound = slice(math.ceil(since / _OLD_BLOCK), (gauge["seen"] - gauge["judged_from"]) // _OLD_BLOCK)
    for tally, time in reversed(list(zip(gauge["blocks"], gauge["block_times"], strict=False))[sound]):
        moments = {name: np.array([[row[1]], [row[0]], [row[0]]]) for name, row in zip(_SERIES, tally, strict=True)}
        past.add(moments, time // HOUR or None, is_claimed)
    season = past.state.season
    season.hours = {}
    for place, counts in enumerate(np.reshape(history["hours"], (-1, 2, 2))[-15 * 24 :][::-1]):
        sums = np.zeros((2, len(season.columns)), np.float32)
        sums[:, list(map(season.columns.index, columns))] = counts.T[::-1]
        season.hours[history["first_hour"] + len(history["hours"]) // 4 - 1 - place] = sums
    for series, column in enumerate(columns):
        (errors, trials), rhythm = history["flat"][series], history["rhythms"][series]
        if rhythm or trials:
            level = float(np.mean(rhythm["usual"])) if rhythm else errors / trials
            _remember(past, column, level, rhythm["trials"] if rhythm else trials)
            angles = [max(_spread(history["residuals"][series][n]), rhythm["spread"] if rhythm else 0) for n in _OLD_WINDOW_OF]
            past.state.memory[SPREADS:, column] = np.array(angles) * math.sqrt(level * (1 - level))
    if season.hours:
        past.learn_season(max(season.hours), rebase=False)


def _spread(residuals: list[list[float]]) -> float:
    """As an angle, from the steps between windows."""
    if len(residuals) < len(WINDOWS):
        return 0.0
    angles, trials = np.array(residuals).T
    return math.sqrt(max(np.median(np.diff(angles) ** 2) - 2 / np.median(trials), 0))


def _take_calibration(old: Any, state: ModelState, judge: Judge) -> None:
    if not state.estimate.versions:
        return
    version, learnt = max(state.estimate.versions, key=lambda each: each.last_block), judge.reference.state
    counts = np.pad(version.counts, (0, -len(version.counts) % (estimate.LAYERS * estimate.BINS))).reshape(-1, estimate.LAYERS, estimate.BINS)
    right, wrong = counts[:, estimate.RIGHT].ravel(), counts[:, estimate.WRONG].ravel()
    learnt.promise.counts, learnt.mimic = np.column_stack([right + wrong, wrong]), Mimic(version_code(version.name))
    if not (labels := float(right.sum() + wrong.sum())):
        return
    _remember(judge.past, excess := judge.past.columns("excess_loss")[0], 0, labels)
    judge.past.state.memory[VARIANCE, excess] = max(wrong.sum(), 1) * max(right.sum(), 1) / labels**2
    errors, trials = old["range"]["history"]["flat"][0]
    if trials:
        relearnt = next(each["relearnt"] for each in old["versions"] if each["name"] == version.name)
        _remember(judge.past, judge.past.columns("expected_loss")[0], errors / trials + relearnt, trials)


def _take_features(health: Any, state: ModelState, judge: Judge) -> None:
    """The latest rows give each feature's range and first past. A broken feature's are those from before it broke."""
    cells = _sound_cells(health["table"]) if health else np.zeros((0, 0), np.float32)
    if len(cells) < BLOCK:
        return
    reference: Reference = judge.reference
    reference.state.profile = profile_of(cells, np.zeros(len(cells)))
    unknown, is_new = np.full(BLOCK, UNLABELLED, np.uint8), np.ones(BLOCK, bool)
    for first in range(len(cells) % BLOCK, len(cells), BLOCK):
        fields = np.zeros((BLOCK, FIRST_NAMED_FIELD), np.float32)
        rows = Drawn(unknown, 0 * unknown, is_new, np.full(BLOCK, np.nan, np.float32), cells[first : first + BLOCK], fields)
        window = Window(reference, rows.labels, rows.predictions, is_new, rows, np.zeros(UNLABELLED + 1, bool))
        measured = {name: moments_of(SIGNALS[name].of_records(window)) for name in {*_SYMPTOM_OF_KIND, "stuck"}}
        judge.past.add(dict(sorted(measured.items())), None, np.ones(judge.past.width, np.int64))


def _sound_cells(packed: str) -> Floats:
    head, _, body = zlib.decompress(base64.b64decode(packed)).partition(b"\n")
    (rows, width), sizes, texts = orjson.loads(head)
    flat = np.frombuffer(body, "u1").reshape(8, -1).T.copy().view("<f8").ravel()
    table, _, *sound, _ = np.split(flat, np.cumsum([rows * width, width, *(size for _, size in sizes)]))
    table, codes = table.reshape(width, rows), {old: code_of(text) for old, text in texts}
    for (column, _), earlier in zip(sizes, sound, strict=True):
        table[column] = np.resize(earlier, rows)
    cells, is_text = as_cells(table), table >= _OLD_TEXT
    # A text that came only once was not kept, so another that comes only once stands for it.
    cells[is_text] = [codes.get(old) or code_of(f"rare {old!r}") for old in table[is_text].tolist()]
    return np.ascontiguousarray(cells.T)


def _take_incident(stored: Any, health: Any, state: ModelState, judge: Judge, identity: dict[str, Any], clock: int) -> None:
    old, finding, past = stored["open"], stored["finding"] or {}, judge.past
    concerns = {kind: [each for each in old["concerns"] if each["kind"] == kind] for kind in ("feed", "segment", "estimate")}
    figures = old["level"] or (concerns["segment"] + concerns["estimate"] + concerns["feed"])[0]
    signs, place = [], None
    if concerns["feed"]:
        signs = _signs_of_faults(health, judge)
    elif concerns["estimate"] and not old["level"]:
        signs = past.columns("expected_loss")
        _remember(past, signs[0], 1 - figures["usual_accuracy"], max(past.state.memory[RECORDS, signs[0]], _ASSUMED_RECORDS))
    elif concerns["segment"] and not old["level"]:
        segment = Segment(**figures["segment"])
        place = _place(slice_of(segment, state.intake.features, state.intake.segment_by), figures, judge, segment=segment)
    elif len(old["partitions"]) == 1 and state.home is not None:
        number = old["partitions"][0]
        place = _place(Slice(False, PARTITION, number, number + 0.5), figures, judge, partition=number)
    cause = "input_mix" if signs and not concerns["feed"] else old["causes"][-1]
    tally, loss, records = np.zeros((3, past.width)), past.columns("loss")[0], figures["records"]
    if old["level"] and not place:
        tally[:, loss] = records, *[records * past.state.memory[LEVEL, loss] + figures["extra_errors"]] * 2
    incident = OpenIncident(
        *(old["incident_id"], "loss", judge.state.seen, clock, past.usual(0), tally, 0, _PAUSE),
        signs=signs,
        claimed=sorted({*signs, *past.columns(*_SERIES, "excess_loss", "expected_loss", "segment_loss")}),
        steady_for=_PAUSE,
        causes=[cause],
        features=list(dict.fromkeys([n for each in old["concerns"] for n in each["features"]] or finding.get("features", ()))),
        place=place,
        evidence=" ".join(each["evidence"] for each in old["concerns"]) or finding.get("evidence", ""),
        pages=old["has_paged"] or any(each["pages"] for each in old["concerns"]) or bool(figures.get("harmful")),
        events=old["events"] + 1,
    )
    if (figures["accuracy"] is not None and cause != "input_mix") or old["level"]:
        incident.told_size = figures["usual_accuracy"] - figures["accuracy"]
    partition, next_offset = next(iter(state.next_offsets.items()))
    incident.latest = Incident(
        **identity,
        **{name: getattr(incident, name) for name in ("incident_id", "pages", "features", "evidence")},
        **{name: figures[name] for name in ("records", "accuracy", "usual_accuracy")},
        id=incident.incident_id,
        partition=partition,
        partitions=old["partitions"],
        offset=next_offset - 1,
        status="updated",
        cause=cause,
        segment=place and place.segment,
        extra_errors=figures.get("extra_errors", 0),
    )
    past.remember(incident.claimed, incident.usual)
    judge.state.incidents.append(incident)


def _signs_of_faults(health: Any, judge: Judge) -> list[int]:
    past, signs = judge.past, []
    for broken in health["broken"]:
        signal, feature = _SYMPTOM_OF_KIND[broken["kind"]], broken["column"]
        is_code = signal == "piled_up" and not having(judge.reference.state.profile, IS_MEASURED)[feature]
        signs.append(past.columns("stuck" if is_code else signal)[feature])
    if health["runs"]["collapse"]:
        records = health["runs"]["tallies"][1::3]
        signs += past.columns("predictions_alike")
        _remember(past, signs[-1], max(records) / sum(records), sum(records))
    return signs


def _place(segment: Slice, figures: Any, judge: Judge, **where: Any) -> Place:
    past, segments, usual = judge.past, judge.reference.state.segments, 1 - figures["usual_accuracy"]
    segments.append(segment)
    past.make_room({"segment_loss": len(segments)})
    _remember(past, column := past.columns("segment_loss")[-1], 0, _ASSUMED_RECORDS)
    past.state.memory[VARIANCE, column] = max(usual * (1 - usual), 1 / _ASSUMED_RECORDS)
    return Place([column], usual, **where)
