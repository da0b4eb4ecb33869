"""A classifier that follows the models topic."""

import logging
import threading
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import RegressorMixin

from streamproc.decoding.plain import plain
from streamproc.kafka.connection import ANSWER_SECONDS, BrokerError, Connection
from streamproc.kafka.reader import TopicReader
from streamproc.kafka.topic_ids import TopicIds
from streamproc.learning.model import Model
from streamproc.records import DEFAULT_MODEL, REGRESSION, Score, as_label, as_number
from streamproc.serving.catalogue import new_models
from streamproc.serving.choice import Choice
from streamproc.serving.classifier import PublishedClassifier, PublishedCorrection, rows_of
from streamproc.serving.scores import BadScore, fitted_to, listed, scores_by, shortest

_POLL_SECONDS = 0.5

log = logging.getLogger(__name__)


class NoModel(LookupError):
    """No model has been taken yet, and there is no fallback."""


class _Deployed(NamedTuple):
    version: str
    model: Model
    classifier: PublishedClassifier


class _Answer(NamedTuple):
    predictions: Any
    version: str | None
    is_published: bool
    scores: list[Score | None] | None = None
    """Those that the model took, if it needs any."""


class LiveModel:
    """Predicts with the latest model that streamproc published for `topic`, and with `fallback` while none stands.

    A model that needs your own model's score gets it from `score=`, or else from `fallback`. Where neither fits, the
    latest model that needs none serves. A correction is applied to a regression's numbers by `predict`, and to
    probabilities by `predict_proba`.

    Where several partitions publish, the one published last wins, so replicas agree. A model that cannot be read and a
    broker that cannot be reached are logged, and the last good model stays. Any thread may predict at any time.

    Args:
        broker: HOST:PORT. Other connection settings come from the `STREAMPROC_*` variables.
        topic: The input topic. The models are read from `topic`.models.
        model: The `model` field of your records, if they have one.
        fallback: Anything with `predict`. Its `predict_proba` or `decision_function` gives the score.
        fallback_version: The `model_version` of `fallback`.
        version: Take this version and no other.
        partition: Take only this input partition's models, and pooled ones that cover it.
        only_better: Take only models that have beaten what was served, on later records.
    """

    def __init__(
        self,
        broker: str | Connection,
        topic: str,
        *,
        model: str = DEFAULT_MODEL,
        fallback: Any = None,
        fallback_version: str | None = None,
        version: str | None = None,
        partition: int | None = None,
        only_better: bool = True,
    ) -> None:
        self._connection = Connection(broker=broker) if isinstance(broker, str) else broker
        self._topic = f"{topic}.models"
        self._model, self._pinned, self._partition = model, version, partition
        self._fallback, self._fallback_version = fallback, fallback_version
        self._choice = Choice(pinned=version, only_better=only_better, has_fallback=fallback is not None)
        self._deployed: list[_Deployed] = []
        self._correction: PublishedCorrection | None = None
        self._misfits: set[str] = set()
        """The versions for which the latest call had no fitting score."""
        self._is_given_scores = False
        self._reader: TopicReader | None = None
        self._positions: dict[int, int] = {}
        self._ids: TopicIds | None = None
        self._known_ids: dict[str, str] = {}
        self._trouble: str | None = None
        self._refreshing, self._closed = threading.Lock(), threading.Event()
        self.refresh()
        threading.Thread(target=self._follow, name="streamproc-live-model", daemon=True).start()

    @property
    def version(self) -> str | None:
        """Of the model now in use. To stamp a record, use `predict_with_version`: a swap may come between two calls."""
        correction = self._of_numbers
        if correction and correction.version not in self._misfits:
            return correction.version
        for version, model, _ in self._deployed:
            has_score = self._is_given_scores or hasattr(self._fallback, _score_method(model))
            if not model.needs_score or (has_score and version not in self._misfits):
                return version
        return self._fallback_version

    def predict(self, X: Any, score: Any = None) -> Any:
        """A class or number for each row of an array, a data frame or a list of records' `features`. Raises NoModel."""
        return self._answer(X, score).predictions

    def predict_proba(self, X: Any, score: Any = None) -> Any:
        """Your own model's probabilities, from `score=` or `fallback`, with the standing correction."""
        if score is None and not hasattr(self._fallback, "predict_proba"):
            raise NoModel("probabilities need your own model's, so pass score= or a fallback with predict_proba")
        own, correction = self._fallback.predict_proba(X) if score is None else score, self._correction
        if correction and hasattr(correction, "classes_"):
            try:
                return correction.predict_proba(X, own)
            except ValueError as reason:
                self._note_misfit(correction.version, reason)
        chances = np.asarray(own, float)
        return np.column_stack([1 - chances, chances]) if chances.ndim == 1 else chances

    def predict_with_version(self, X: Any, score: Any = None) -> tuple[Any, str | None]:
        """The predictions, and the `model_version` to report them under."""
        return self._answer(X, score)[:2]

    def predict_records(self, X: Any, score: Any = None) -> list[dict[str, Any]]:
        """For each row, the record to log, ready for JSON. It lacks only the `label`, or the `id` to join one by."""
        answer, rows = self._answer(X, score), plain(list(rows_of(X)))
        is_regression = self._of_numbers is not None or _is_regressor(self._fallback, answer.predictions)
        read = as_number if is_regression else as_label
        records = [
            {"features": row, "prediction": read(prediction, "prediction"), "model_version": answer.version}
            | {"model": self._model}
            for row, prediction in zip(rows, map(plain, answer.predictions), strict=True)
        ]
        for record, own in zip(records, answer.scores or self._scores_to_log(X, score, len(rows)), strict=True):
            if own is not None:
                record["score"] = plain(own)
        if is_regression:
            return [record | {"task": REGRESSION} for record in records]
        if answer.is_published and self._fallback is not None and rows:
            for record, prediction in zip(records, map(plain, self._fallback.predict(X)), strict=True):
                record["own_prediction"] = as_label(prediction, "prediction")
        return records

    def refresh(self) -> bool:
        """Catch up with the topic now, as happens by itself twice a second. False if the broker could not be read."""
        with self._refreshing:
            if self._closed.is_set():
                return False
            has_changed = False
            try:
                has_changed = self._leave_earlier_topic()
                self._reader = self._reader or TopicReader(self._connection, self._topic, patience=ANSWER_SECONDS)
                for event in new_models(self._reader, self._positions):
                    if event.model == self._model and self._partition in (None, event.partition, *event.partitions):
                        has_changed |= self._choice.consider(event)
                self._trouble = None
            except BrokerError as error:
                if self._trouble is None:
                    log.warning("Keeping the current model: %s", error)
                self._trouble = str(error)
            # One assignment, and only after catching up, so no caller sees half a swap or a run of old models.
            if has_changed:
                self._deployed = [
                    _Deployed(event.version, model, PublishedClassifier(event.classifier, event.version))
                    for event, model in self._choice.offers
                ]
                standing = self._choice.correction
                self._correction = standing and PublishedCorrection(standing.event.classifier, standing.event.version)
            return self._trouble is None

    def close(self) -> None:
        """Stop following. The current model goes on predicting."""
        self._closed.set()
        with self._refreshing:
            if self._reader:
                self._reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _leave_earlier_topic(self) -> bool:
        """Whether the topic was made anew, and so is to be read from its start."""
        self._ids = self._ids or TopicIds(self._connection, [self._topic])
        if not self._ids.made_anew(self._known_ids):
            return False
        log.warning("%r was made anew, so its models replace those of the earlier topic", self._topic)
        if self._reader:
            self._reader.close()
        self._reader, self._positions, self._known_ids = None, {}, self._ids.now()
        self._choice.start_afresh()
        return True

    def _follow(self) -> None:
        while not self._closed.wait(_POLL_SECONDS):
            self.refresh()

    @property
    def _of_numbers(self) -> PublishedCorrection | None:
        correction = self._correction
        return None if hasattr(correction, "classes_") else correction

    def _note_misfit(self, version: str | None, reason: ValueError) -> str:
        lack = f"Model {version!r} cannot serve: {reason}"
        if version not in self._misfits:
            log.warning("%r", lack)
        self._misfits.add(version or "")
        return lack

    def _answer(self, X: Any, score: Any) -> _Answer:
        self._is_given_scores = score is not None
        deployed, lack = self._deployed, None
        if correction := self._of_numbers:
            own = self._fallback.predict(X) if score is None and self._fallback is not None else score
            try:
                numbers = correction.predict(X, own)
            except ValueError as reason:
                lack = self._note_misfit(correction.version, reason)
            else:
                self._misfits.discard(correction.version)
                return _Answer(numbers, correction.version, is_published=True, scores=listed(own, len(numbers)))
        for version, model, classifier in deployed:
            if not model.needs_score:
                return _Answer(classifier.predict(X), version, is_published=True)
            try:
                scores = self._scores_for(model, X, score)
            except BadScore as reason:
                lack = self._note_misfit(version, reason)
            else:
                self._misfits.discard(version)
                return _Answer(classifier.predict(X, scores), version, is_published=True, scores=scores)
        if self._fallback is None:
            wanted = "no model" if self._pinned is None else f"no version {self._pinned!r}"
            absent = f"{self._topic!r} has {wanted} for {self._model!r} yet: give a fallback"
            raise NoModel(lack or self._trouble or absent)
        return _Answer(self._fallback.predict(X), self._fallback_version, is_published=False)

    def _scores_for(self, model: Model, X: Any, score: Any) -> list[Score | None]:
        rows = X.shape[0] if hasattr(X, "shape") else len(X)
        if score is not None:
            return fitted_to(model, listed(score, rows))
        if not hasattr(self._fallback, method := _score_method(model)):
            raise BadScore(f"it needs your own model's score, so pass score= or a fallback with {method}")
        try:
            scores = scores_by(self._fallback, method, X, rows)
        except ValueError as error:
            raise BadScore(f"the fallback's {method} gave no score for each row: {error}") from error
        return fitted_to(model, scores)

    def _scores_to_log(self, X: Any, score: Any, rows: int) -> list[Score | None]:
        if score is not None:
            return listed(score, rows)
        for method in ("predict_proba", "decision_function") if rows else ():
            if hasattr(self._fallback, method):
                return list(map(shortest, scores_by(self._fallback, method, X, rows)))
        return [None] * rows


def _is_regressor(fallback: Any, predictions: Any) -> bool:
    return isinstance(fallback, RegressorMixin) or any(
        isinstance(each, float) and each % 1 for each in map(plain, predictions)
    )


def _score_method(model: Model) -> str:
    """A margin that happens to lie between 0 and 1 must not pass for a probability."""
    shape = model.feature_map.score
    return "decision_function" if shape and not shape.is_probability else "predict_proba"
