"""What a service that applies the published corrections would have answered."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from streamproc.decoding.batch import SKIPPED
from streamproc.learning.correction import log_odds
from streamproc.pool.corrector import losses_of
from streamproc.records import Features, Label, Score
from streamproc.replaying.closed_loop import Answer, Rows
from streamproc.replaying.earnings import Earnings
from streamproc.serving.choice import Standing
from streamproc.serving.scores import in_order, own_outputs
from streamproc.settings import Settings
from streamproc.state.reference import Measure

# For each model: a correction or none, and the offset after which it serves, in order.
Turns = Mapping[str, Sequence[tuple[int, Standing | None]]]


def answers_for(
    rows: Rows, classes: Sequence[Label], turns: Turns, settings: Settings, earnings: Earnings
) -> list[Answer]:
    """A correction is of the team's own output, whatever was served, so it can be applied once the rows are judged."""
    answers = [
        Answer(offset, *case.numbers, score) if case.numbers else Answer(offset, case.label, guess, score)
        for offset, case, guess, score in zip(rows.offsets, rows.cases, classes, rows.scores, strict=False)
    ]
    earnings.numbers[False] += sum(case.numbers is not None for case in rows.cases)
    offsets, models = np.array(rows.offsets), np.array([case.model for case in rows.cases], object)
    for model, own in turns.items():
        for (first, standing), (last, _) in zip(own, [*own[1:], (np.inf, None)], strict=True):
            places = np.flatnonzero((models == model) & (first < offsets) & (offsets <= last))
            if standing and len(places):
                _correct(answers, rows, places, standing, settings.of(model), earnings)
    return answers


def _correct(
    answers: list[Answer], rows: Rows, places: np.ndarray, standing: Standing, settings: Settings, earnings: Earnings
) -> None:
    (event, correction), classes = standing, standing.correction.classes
    assert event.saving is not None
    given = [answers[place].score if classes else answers[place].prediction for place in places]
    own = own_outputs(correction, cast(list[Score | None], given))
    places, own = places[~np.isnan(own)], own[~np.isnan(own)]
    features = cast(Sequence[Features], rows.features)
    corrected = correction.apply([features[place] for place in places], own)
    for place, value in zip(places.tolist(), corrected.tolist(), strict=True):
        old = answers[place]
        answers[place] = (
            old._replace(score=_like(old.score, value, classes)) if classes else old._replace(prediction=value)
        )
    if not classes:
        earnings.numbers.update({True: len(places), False: -len(places)})

    labels, batch = [answers[place].label for place in places], rows.batch
    truths = np.array([label == classes[1] for label in labels] if classes else labels, float)
    weights = np.ones(len(places)) if batch.weights is None else batch.weights[batch.case_numbers != SKIPPED][places]
    weights, measure = (
        np.nan_to_num(weights, nan=1),
        Measure(is_regression=not classes, costs=dict(settings.error_costs)),
    )
    losses = [weights @ losses_of(log_odds(each) if classes else each, truths, measure) for each in (corrected, own)]
    earnings.add_losses((event.model, event.saving.name), [len(places), *map(float, [weights.sum(), *losses])])


def _like(score: Score | None, chance: float, classes: tuple[Label, Label]) -> Score:
    """In the shape in which it was logged."""
    by_class = {classes[0]: 1 - chance, classes[1]: chance}
    if isinstance(score, tuple):
        return tuple(by_class[label] for label in in_order(classes))
    return by_class if isinstance(score, dict) else chance
