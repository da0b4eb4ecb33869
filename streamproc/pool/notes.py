"""What a person should know of how a model is judged. Each is said once by a process."""

from collections.abc import Sequence

from streamproc.judge.judge import Judge
from streamproc.pool.tables import unwatched_in
from streamproc.records import DEFAULT_MODEL
from streamproc.state.digest import Part
from streamproc.state.pool import Intake
from streamproc.support.limits import MAX_WATCHED_FEATURES, NAMED_UNWATCHED
from streamproc.support.text import quoted

_ONE_SIDED = (
    "Labels are one-sided: they come for some predictions and not for others. "
    "The loss of the others is estimated from their scores, and a change of concept among them cannot be seen."
)
_TASKS_DIFFER = (
    "Some partitions have it as a regression and others as a classifier, and only those that came first are judged. "
    "Pass --task, and start afresh under another --group."
)
_RANKED = (
    "Records come in the order of their scores, so each such list is judged whole, and Layer I's alarms are dismissed."
)


class Notes:
    def __init__(self, model: str) -> None:
        self._prefix = "" if model == DEFAULT_MODEL else f"Model {quoted(model)}: "
        self._said: set[str] = set()
        self._pending: list[str] = []

    def look_at(self, parts: Sequence[Part], intake: Intake, judge: Judge) -> None:
        if "unwatched" not in self._said and (
            names := unwatched_in([part.features for part in parts], intake.features)
        ):
            listed = ", ".join(map(quoted, names[:NAMED_UNWATCHED])) + ", and maybe more" * (
                len(names) >= NAMED_UNWATCHED
            )
            advice = "Put those that matter first, or leave others out with --ignore"
            limit = f"Only the first {MAX_WATCHED_FEATURES} features are watched for faults and segments"
            self._say("unwatched", f"{limit}. {advice}. Not watched: {listed}.")
        if judge.has_seen_one_sided_labels:
            self._say("labels", _ONE_SIDED)
        if judge.has_seen_a_ranking:
            self._say("ranked", _RANKED)

    def say_tasks_differ(self) -> None:
        self._say("tasks", _TASKS_DIFFER)

    def take(self) -> list[str]:
        taken, self._pending = self._pending, []
        return taken

    def _say(self, subject: str, text: str) -> None:
        if subject not in self._said:
            self._said.add(subject)
            self._pending.append(self._prefix + text)
