"""A drifting stream, split into predictions and untidy late labels."""

import random
from dataclasses import dataclass

from tests.streams import drifting_stream


@dataclass
class LateStream:
    messages: list
    """The tick, side and fields of each message, in the order of the ticks."""
    pairs: dict
    """The record that the join owes for each id."""
    doubled: int

    def side(self, name):
        return [fields for _, side, fields in self.messages if side == name]


def late_stream(length, change, *, seed, delay=500):
    """A tenth of the labels never come, and a twentieth come early. A twentieth of each side comes twice."""
    generator = random.Random(f"late {seed}")
    messages, pairs, doubled = [], {}, 0
    for number, record in enumerate(drifting_stream(length, [change], seed=seed)):
        tick, prediction = number + delay, {"id": f"r{number}"} | record
        sent = [(tick, "predictions", prediction)]
        label = {"id": prediction["id"], "label": prediction.pop("label")}
        if generator.random() >= 0.1:
            pairs[label["id"]] = prediction | label
            sent.append(
                (tick - generator.randint(1, 200) if generator.random() < 0.05 else tick + delay, "labels", label)
            )
        repeats = [(at + generator.randint(0, 300), *rest) for at, *rest in sent if generator.random() < 0.05]
        messages += sent + repeats
        doubled += len(repeats)
    return LateStream(sorted(messages, key=lambda message: message[0]), pairs, doubled)
