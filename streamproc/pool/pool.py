"""The pool of one partition of the digests: digests in; incidents, pooled suspicions and all candidates out."""

from collections.abc import Callable, Mapping, Sequence

from streamproc.events import Candidate, Estimate, Incident, Published, Scorecard
from streamproc.pool.inheritance import Heirlooms, inherit
from streamproc.pool.merge import Merge, Piece
from streamproc.pool.model import ModelPool
from streamproc.pool.observations import Observation
from streamproc.settings import Settings
from streamproc.state.digest import Digest
from streamproc.state.envelope import pack, unpack
from streamproc.state.judge import JudgeState
from streamproc.state.pool import MODEL_PREFIX, POSITION_KEY, ModelState, PoolPosition


class Pool:
    """`state` holds the latest value of every entry that `checkpoint` has returned.

    `heirlooms` gives the incidents that an older release's validators had open. It is asked only about such state.
    """

    def __init__(
        self,
        settings: Settings,
        topic: str,
        state: Mapping[str, bytes] | None = None,
        wait_seconds: float = 0.0,
        heirlooms: Callable[[], Heirlooms] = dict,
    ) -> None:
        self._settings, self._topic, self._merge = settings, topic, Merge(wait_seconds)
        entries = dict(state or {})
        position = unpack(PoolPosition, POSITION_KEY, entries[POSITION_KEY]) if POSITION_KEY in entries else None
        self._models = {
            (name := key.removeprefix(MODEL_PREFIX)): ModelPool(settings, topic, name, unpack(ModelState, key, entry))
            for key, entry in entries.items()
            if key.startswith(MODEL_PREFIX)
        }
        self._changed = {name for name, model in self._models.items() if model.state.inheritance is not None}
        for model in map(self._models.__getitem__, sorted(self._changed)):
            inherit(model.state, model.judge, topic, model.name, heirlooms().get(model.name, []))
        self._next_offset = position.resume_offset if position else 0 if self._models else None
        self._observations: list[Observation] | None = None
        self.notes: list[str] = []
        # A deposed worker may have written an old entry over a newer one. That model's digests are then read again.
        for name, expected in position.written_at.items() if position else ():
            if (found := self._models[name].state.resume_offset if name in self._models else 0) < expected:
                self._next_offset = min(self._next_offset or 0, found)
                self.notes.append(f"the state of {name!r} is behind, so its digests from offset {found} are read again")

    @property
    def resume_offset(self) -> int | None:
        """Waiting records are not stored, so a successor reads their digests again."""
        waiting = self._merge.oldest_log_offset
        return self._next_offset if waiting is None else waiting

    @property
    def late_records(self) -> int:
        """Those that came after a later one had been released, so that a replay may give other events."""
        return self._merge.late_records

    @property
    def waiting_records(self) -> int:
        return self._merge.waiting_records

    def latest_estimates(self) -> list[Estimate]:
        """For metrics: one for each model that has any."""
        return [estimate for model in self._models.values() if (estimate := model.latest_estimate())]

    def open_incidents(self) -> list[Incident]:
        """The latest event of each, with its figures up to now."""
        return [incident for model in self._models.values() for incident in model.open_incidents()]

    def judges(self) -> dict[str, JudgeState]:
        return {name: model.state.judge for name, model in self._models.items()}

    def scorecards(self) -> list[Scorecard]:
        return [card for model in self._models.values() if (card := model.scorecard())]

    def take_notes(self) -> list[str]:
        """Warnings for people, each once."""
        taken, self.notes = self.notes, []
        return taken

    def take_observations(self) -> list[Observation]:
        """For a report: those since the last call. None are kept before the first."""
        taken, self._observations = self._observations or [], []
        return taken

    def process(self, offset: int, digest: Digest) -> list[Published]:
        known = (self._models.get(part.model) for part in digest.parts)
        counted = {model.name: model.state.next_offsets.get(digest.partition, 0) for model in known if model}
        self._merge.add(offset, digest, counted)
        self._next_offset = offset + 1
        return self._take(self._merge.release())

    def process_alone(self, digest: Digest) -> list[Published]:
        """For a replay of one partition, which has nothing to merge and repeats nothing."""
        return self._take({part.model: [Piece(digest.partition, part)] for part in digest.parts})

    def close(self, last_looks: Sequence[Candidate]) -> list[Published]:
        """For a replay, whose source ends. `last_looks` are those of the monitors' own closing."""
        events = self._take(self._merge.release(everything=True))
        for name in dict.fromkeys([*self._models, *(candidate.model for candidate in last_looks)]):
            events += self._model(name).close([candidate for candidate in last_looks if candidate.model == name])
        return events

    def checkpoint(self) -> dict[str, bytes]:
        """The entries that changed since the last call. Written in this order, any prefix is safe to restore from."""
        resume_offset, changed, self._changed = self.resume_offset or 0, sorted(self._changed), set()
        entries = {MODEL_PREFIX + name: pack(self._models[name].stored(resume_offset)) for name in changed}
        written_at = {name: model.state.resume_offset for name, model in self._models.items()}
        return entries | {POSITION_KEY: pack(PoolPosition(resume_offset, written_at))}

    def _take(self, released: dict[str, list[Piece]]) -> list[Published]:
        self._changed.update(released)
        events = [event for name, pieces in released.items() for event in self._model(name).process(pieces)]
        self.notes += [note for name in released for note in self._models[name].notes.take()]
        return events

    def _model(self, name: str) -> ModelPool:
        if name not in self._models:
            self._models[name] = ModelPool(self._settings, self._topic, name)
        self._models[name].observations = self._observations
        return self._models[name]
