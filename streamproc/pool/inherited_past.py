"""What an older release had learnt of a model becomes the judge's past, so that a fault at the upgrade is not usual."""

import base64
import math
import zlib
from typing import Any

import numpy as np
import orjson

from streamproc.judge.causes import SYMPTOMS
from streamproc.judge.judge import Judge
from streamproc.judge.past import Past
from streamproc.signals.profile import profile_of
from streamproc.signals.table import SIGNALS
from streamproc.signals.window import Window
from streamproc.state import estimate
from streamproc.state.cells import as_cells, code_of, version_code
from streamproc.state.digest import UNLABELLED
from streamproc.state.judge import BLOCK, BLOCKS, DAY, HOUR, LEVEL, RECORDS, SPREADS, VARIANCE, WINDOWS
from streamproc.state.pool import ModelState
from streamproc.state.reference import FIRST_NAMED_FIELD, Drawn, Mimic
from streamproc.support.compiled import Floats

# Facts of that release's formats: its gauge's series, block and windows, and the code of its first text.
_SERIES = ("loss", "rare_loss")
_OLD_BLOCK, _OLD_WINDOWS = 256, (1, 4, 16, 64)
_OLD_TEXT = 2.0**200
_SEASON_HOURS = 15 * DAY
_FEWEST_RESIDUALS = 7


def adopt_past(gauge: Any, checks: Any, state: ModelState, judge: Judge) -> None:
    judge.past.make_room(dict.fromkeys((*_SERIES, "excess_loss", "expected_loss"), 1))
    judge.adopt_rare_classes(gauge["rare"], len(state.stream.classes))
    if "health" in checks:
        _adopt_features(_sound_cells(checks["health"]["table"]), judge)
    _adopt_blocks(gauge, judge.past)
    _adopt_ranges(gauge["history"], judge.past)
    if state.estimate.versions:
        _adopt_calibration(checks["estimate"], state.estimate, judge)


def remember(past: Past, column: int, level: float, records: float, loss: float | None = None) -> None:
    """A usual level with no blocks behind it. If it is a difference of losses, `loss` gives its variance."""
    share = level if loss is None else loss
    variance = max(share * (1 - share), 1 / records)
    past.state.memory[[LEVEL, RECORDS, VARIANCE, BLOCKS], column] = level, records, variance, records / BLOCK
    past.state.baseline[:, column] = records, level * records, level * records


def add_block(past: Past, measured: dict[str, Floats], hour: int | None = None) -> None:
    """As if all were claimed, so that it stays out of the baselines, which have these records already."""
    past.add(measured, hour, np.ones(past.width, np.int64))


def _adopt_features(cells: Floats, judge: Judge) -> None:
    if not cells.size:
        return
    judge.reference.state.profile = profile_of(cells, np.zeros(len(cells)))
    for block in np.array_split(cells, max(len(cells) // BLOCK, 1)):
        labels, is_new = np.full(len(block), UNLABELLED, np.uint8), np.ones(len(block), bool)
        scores, fields = np.full(len(block), np.nan, np.float32), np.zeros((len(block), FIRST_NAMED_FIELD), np.float32)
        rows = Drawn(labels, 0 * labels, is_new, scores, block, fields)
        window = Window(judge.reference, rows, rows, np.zeros(UNLABELLED + 1, bool))
        add_block(judge.past, {name: SIGNALS[name].moments(window) for name in SYMPTOMS})


def _sound_cells(packed: str) -> Floats:
    """The latest rows of the check of health. A broken feature's cells are those from before it broke."""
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


def _adopt_blocks(gauge: Any, past: Past) -> None:
    """Those since the last episode that ended, and before one that is open. The gauge has the newest first."""
    seen, episode = gauge["seen"], gauge["episode"]
    faulty = math.ceil((seen - episode["first"]) / _OLD_BLOCK) if episode else 0
    blocks = list(zip(gauge["blocks"], gauge["block_times"], strict=False))
    for tally, time in reversed(blocks[faulty : (seen - gauge["judged_from"]) // _OLD_BLOCK]):
        moments = (np.array([[trials], [errors], [errors]]) for errors, trials, *_ in tally)
        add_block(past, dict(zip(_SERIES, moments, strict=True)), time // HOUR or None)


def _adopt_ranges(history: Any, past: Past) -> None:
    columns, season = past.columns(*_SERIES), past.state.season
    for column, (errors, trials), rhythm, residuals in zip(
        columns, history["flat"], history["rhythms"], history["residuals"], strict=True
    ):
        if rhythm or trials:
            level = float(np.mean(rhythm["usual"])) if rhythm else errors / trials
            remember(past, column, level, rhythm["trials"] if rhythm else trials)
            angles = [max(_spread(each), rhythm["spread"] if rhythm else 0) for each in residuals]
            # Each of the judge's windows takes the spread of the old one that is nearest in length.
            lengths = np.log(np.divide.outer(np.multiply(WINDOWS, BLOCK / _OLD_BLOCK), _OLD_WINDOWS))
            spreads = np.take(angles, np.abs(lengths).argmin(axis=1))
            past.state.memory[SPREADS:, column] = spreads * math.sqrt(level * (1 - level))
    season.hours = {}
    hours = enumerate(np.reshape(history["hours"], (-1, len(_SERIES), 2)), history["first_hour"])
    for hour, counts in list(hours)[-_SEASON_HOURS:]:
        season.hours[hour] = np.zeros((2, len(season.columns)), np.float32)
        season.hours[hour][:, list(map(season.columns.index, columns))] = counts.T[::-1]
    if season.hours:
        past.learn_season(max(season.hours), rebase=False)


def _spread(residuals: list[list[float]]) -> float:
    """As an angle, from the steps between windows."""
    if len(residuals) < _FEWEST_RESIDUALS:
        return 0.0
    angles, trials = np.array(residuals).T
    return math.sqrt(max(np.median(np.diff(angles) ** 2) - 2 / np.median(trials), 0))


def _adopt_calibration(old: Any, state: estimate.EstimateState, judge: Judge) -> None:
    """That of the version that served last."""
    version, learnt, past = max(state.versions, key=lambda each: each.last_block), judge.reference.state, judge.past
    counts = np.pad(version.counts, (0, -len(version.counts) % (estimate.LAYERS * estimate.BINS)))
    layers = counts.reshape(-1, estimate.LAYERS, estimate.BINS)
    right, wrong = layers[:, estimate.RIGHT].ravel(), layers[:, estimate.WRONG].ravel()
    learnt.promise.counts, learnt.mimic = np.column_stack([right + wrong, wrong]), Mimic(version_code(version.name))
    if labels := float(right.sum() + wrong.sum()):
        remember(past, past.columns("excess_loss")[0], 0, labels, loss=wrong.sum() / labels)
    errors, trials = old["range"]["history"]["flat"][0]
    if labels and trials:
        relearnt = next(each["relearnt"] for each in old["versions"] if each["name"] == version.name)
        remember(past, past.columns("expected_loss")[0], errors / trials + relearnt, trials)
