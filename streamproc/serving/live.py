"""A classifier that follows the models topic."""

import logging
import threading
from typing import Any, NamedTuple, Self

from streamproc.events import ModelPublished
from streamproc.kafka.connection import ANSWER_SECONDS, BrokerError, Connection
from streamproc.kafka.reader import TopicReader
from streamproc.learning.model import BadModel
from streamproc.records import DEFAULT_MODEL
from streamproc.serving.catalogue import new_models
from streamproc.serving.classifier import PublishedClassifier

_POLL_SECONDS = 0.5

log = logging.getLogger(__name__)


class NoModel(LookupError):
    """No model has been taken yet, and there is no fallback."""


class _Deployed(NamedTuple):
    classifier: Any
    version: str | None


class LiveModel:
    """Predicts with the latest model that streamproc published for `topic`, and with `fallback` until there is one.

    Where several partitions publish, the one published last wins, so replicas agree. A model that cannot be read and a
    broker that cannot be reached are logged, and the last good model stays. Any thread may predict at any time.

    Args:
        broker: HOST:PORT. Other connection settings come from the STREAMPROC_* variables.
        topic: The input topic. The models are read from `topic`.models.
        model: The `model` field of your records, if they have one.
        fallback: Anything with `predict`.
        fallback_version: The `model_version` of `fallback`.
        version: Take this version and no other.
        partition: Take only this input partition's models.
        only_better: Take only models that beat the deployed one on held-out records.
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
        self._model, self._pinned, self._partition, self._only_better = model, version, partition, only_better
        self._deployed = _Deployed(fallback, fallback_version)
        self._reader: TopicReader | None = None
        self._positions: dict[int, int] = {}
        self._taken_up_to: dict[int, int] = {}
        self._trouble: str | None = None
        self._refreshing, self._closed = threading.Lock(), threading.Event()
        self.refresh()
        threading.Thread(target=self._follow, name="streamproc-live-model", daemon=True).start()

    @property
    def version(self) -> str | None:
        """Of the model now in use. To stamp a record, use `predict_with_version`: a swap may come between two calls."""
        return self._deployed.version

    def predict(self, X: Any) -> Any:
        return self.predict_with_version(X)[0]

    def predict_with_version(self, X: Any) -> tuple[Any, str | None]:
        """The predictions, and the `model_version` to report them under."""
        classifier, version = self._deployed
        if classifier is None:
            wanted = "no model" if self._pinned is None else f"no version {self._pinned!r}"
            raise NoModel(self._trouble or f"{self._topic!r} has {wanted} for {self._model!r} yet: give a fallback")
        return classifier.predict(X), version

    def refresh(self) -> bool:
        """Catch up with the topic now, as happens by itself twice a second. False if the broker could not be read."""
        with self._refreshing:
            if self._closed.is_set():
                return False
            latest = self._deployed
            try:
                self._reader = self._reader or TopicReader(self._connection, self._topic, patience=ANSWER_SECONDS)
                for event in new_models(self._reader, self._positions):
                    latest = self._consider(event) or latest
                self._trouble = None
            except BrokerError as error:
                if self._trouble is None:
                    log.warning("Keeping the current model: %s", error)
                self._trouble = str(error)
            # One assignment, and only after catching up, so no caller sees half a swap or a run of old models.
            self._deployed = latest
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

    def _follow(self) -> None:
        while not self._closed.wait(_POLL_SECONDS):
            self.refresh()

    def _consider(self, event: ModelPublished) -> _Deployed | None:
        if event.model != self._model or self._partition not in (None, event.partition):
            return None
        wanted = event.version == self._pinned if self._pinned else event.better or not self._only_better
        # Delivery is at least once, and a repeat of an old model must not undo a newer one.
        if not wanted or event.trained_to_offset <= self._taken_up_to.get(event.partition, -1):
            return None
        try:
            classifier = PublishedClassifier(event.classifier, event.version)
        except BadModel as reason:
            log.warning("Skipped model %r: %r", event.version, str(reason))
            return None
        self._taken_up_to[event.partition] = event.trained_to_offset
        return _Deployed(classifier, event.version)
