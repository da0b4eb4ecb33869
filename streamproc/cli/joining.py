"""What the commands need to start a join."""

from typing import TYPE_CHECKING, Any

from streamproc.cli.commands import UsageError
from streamproc.decoding.decoder import Decoder
from streamproc.records import Value
from streamproc.workers.join.options import JoinOptions

if TYPE_CHECKING:
    from streamproc.joiner.joiner import FieldsOf, Side


def check_join_topics(role: str, topic: str, join: JoinOptions) -> None:
    inputs = join.predictions_topic, join.labels_topic
    if role == "joiner" and not all(inputs):
        raise UsageError("--role joiner needs --predictions-topic and --labels-topic")
    if role == "joiner" and len({topic, *inputs}) < 3:
        raise UsageError("--predictions-topic, --labels-topic and --topic must be three different topics")
    # The monitor may share the joiner's settings file, but `all` would seem to include a joiner.
    if role == "all" and any(inputs):
        raise UsageError(
            "--predictions-topic and --labels-topic are for --role joiner. Run that, and a second worker without them"
        )


def fields_through(decoder: Decoder, *, always: bool = False) -> "FieldsOf":
    """The joiner maps each side as it arrives, and so writes standard records."""

    def fields_of(side: "Side", value: Value) -> dict[str, Any]:
        fields = decoder.fields(value)
        if decoder.is_plain and not always:
            return fields
        record = decoder.mapped(fields)
        if side == "labels":
            return record | {"label": decoder.label(record.get("label"))}
        return record | {"prediction": decoder.prediction(record.get("prediction"))}

    return fields_of
