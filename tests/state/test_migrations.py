import base64
import json
import zlib
from dataclasses import dataclass

import pytest

from streamproc.state import join_entry
from streamproc.state.envelope import (
    NewerStateError,
    StateError,
    only_adds_defaults,
    pack,
    pack_bare,
    unpack,
    unpack_bare,
)
from streamproc.state.join_entry import Entry
from streamproc.state.monitor import PartitionState, StreamState
from streamproc.state.validator import Reference


def to_milliseconds(document):
    return {"wait": 1000 * document["seconds"]}


def to_a_list(document):
    return {"waits": [document["wait"]]}


@dataclass
class First:
    MIGRATIONS = ()
    seconds: int


@dataclass
class Second:
    MIGRATIONS = (to_milliseconds,)
    wait: int


@dataclass
class Fourth:
    MIGRATIONS = (to_milliseconds, to_a_list, only_adds_defaults)
    waits: list[int]
    note: str = "none"


framings = pytest.mark.parametrize(("write", "read"), [(pack, unpack), (pack_bare, unpack_bare)])


@framings
@pytest.mark.parametrize("stored", [First(2), Second(2000), Fourth([2000])])
def test_the_steps_since_the_stored_version_run_in_order(write, read, stored):
    assert read(Fourth, "key", write(stored)) == Fourth([2000], "none")


@framings
def test_an_older_release_refuses_a_newer_version(write, read):
    with pytest.raises(NewerStateError, match="format version 4, and this release reads up to 2"):
        read(Second, "key", write(Fourth([1])))


@framings
def test_what_a_step_cannot_read_is_damaged(write, read):
    with pytest.raises(StateError, match="damaged"):
        read(Second, "key", write(Reference()))


def test_no_version_is_below_the_first():
    with pytest.raises(StateError, match="damaged"):
        unpack(Second, "key", pack(First(2)).replace(b"state 1", b"state 0"))


def test_a_step_keeps_binary_fields_and_leaves_other_formats_alone(monkeypatch):
    state = StreamState((0.9,), detected_times={7: None})
    state.history.chunks = [bytes(range(256))]
    stream, partition = pack(state), pack(PartitionState())
    monkeypatch.setattr(StreamState, "MIGRATIONS", (*StreamState.MIGRATIONS, only_adds_defaults))
    assert unpack(StreamState, "key", stream) == state
    assert pack(state) != stream
    assert pack(PartitionState()) == partition


def test_an_entry_of_the_joiner_is_migrated(monkeypatch):
    old = Entry(5, "spam").pack()
    monkeypatch.setattr(Entry, "MIGRATIONS", (*Entry.MIGRATIONS, lambda line: [line[0].upper(), *line[1:]]))
    monkeypatch.setattr(join_entry, "_VERSION", old[0] + 1)
    assert Entry.unpack(old) == Entry(5, "SPAM")
    assert Entry.unpack(Entry(5, "spam").pack()) == Entry(5, "spam")


def test_a_history_of_version_1_keeps_its_records_and_has_no_scores():
    def chunk(length):
        planes = [[2] * length, *[[0] * length] * 7, [1] * length, [0] * length, [3] * length]
        return base64.urlsafe_b64encode(zlib.compress(b"".join(map(bytes, planes)))).decode()

    history = {"length": 4100, "chunks": [chunk(4096)], "first_offsets": [2, 2], "tail": chunk(4)}
    stored = json.dumps({"version": 1, "decays": [0.9], "classes_seen": 2, "history": history}).encode()
    state = unpack_bare(StreamState, "key", stored)
    offsets, *others = (column.tolist() for column in state.history.between(0))
    assert offsets[:4096] == list(range(2, 8194, 2))
    assert others == [[value] * 4100 for value in (1, 0, 3, 0)]
    assert (state.first_seen, state.reference_due) == ([0, 0], 4100 + 4096)
