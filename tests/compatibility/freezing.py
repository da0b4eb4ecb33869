"""What the scripts that freeze a release share. It knows no private module."""

import gzip
import io
import json
import subprocess
import sys
import tarfile
from pathlib import Path

import inputs
import surface

import streamproc

CHECKOUT = Path(streamproc.__file__).parent.parent


def require_checkout(release):
    """By content, so that an export serves as well as a worktree."""
    archive = subprocess.check_output(["git", "-C", Path(__file__).parents[2], "archive", release, "streamproc"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        released = {CHECKOUT / each.name: files.extractfile(each).read() for each in files if each.name.endswith(".py")}
    if released != {path: path.read_bytes() for path in (CHECKOUT / "streamproc").rglob("*.py")}:
        sys.exit(f"{CHECKOUT} is not a clean checkout of {release}: put one in PYTHONPATH")


def freeze_joiner(folder, scratch, code, progress):
    """`code` holds the private names that this needs, wherever the release keeps them."""
    messages = [code.Message(*fields) for fields in inputs.join_messages()]
    stop = len(messages) // 2

    def join(store, part):
        return code.Joiner(store, inputs.JOIN_WAIT, progress.join).process(part, part[-1].time)

    with code.JoinStore(scratch / "store") as store:
        step = join(store, messages[:stop])
        progress.positions = {message.topic: {0: message.offset + 1} for message in messages[:stop]}
        changelog = {code.ENTRY_PREFIX + key: entry for key, entry in sorted(step.changes.items())}
        changelog[code.PROGRESS_KEY] = code.pack(progress)
        store.apply(step.changes, code.pack(code.Mark(progress, len(changelog) - 1, 1_770_000_000.0)))
    waiting = dict(progress.join.waiting)
    assert all(waiting.values())
    with tarfile.open(folder / "joiner-store.tar.gz", "w:gz") as archive:
        for path in sorted((scratch / "store").glob("rocksdb-1/*")):
            if not path.name.startswith("LOG"):  # RocksDB's diary, which it never reads.
                archive.add(path, path.relative_to(scratch / "store"))
    with code.JoinStore(scratch / "store") as store:
        step = join(store, messages[stop:])
    frozen = {
        "changelog": {key.decode(): entry.hex() for key, entry in changelog.items()},
        "positions": progress.positions,
        "waiting": waiting,
        "next_message": stop,
        "then": {
            "pairs": [[pair.id.decode(), json.loads(pair.record), pair.partition] for pair in step.pairs],
            "dead_letters": list(map(as_dict, step.dead_letters)),
            "counts": {" ".join(key): count for key, count in sorted(step.counts.items())},
            "waiting": progress.join.waiting,
        },
    }
    if hasattr(progress, "topic_ids"):
        frozen["topic_ids"] = progress.topic_ids
    write_in(folder, "joiner.json.gz", frozen)


def event_samples(events):
    return {
        kind: {"key": None if event.type == "summary" else event.key.decode(), "value": event.to_json().decode()}
        for kind, event in events.items()
    }


def write_surface(folder, code):
    (folder / "surface.txt").write_text("".join(line + "\n" for line in surface.describe(code)))


def as_dict(event):
    return json.loads(event.to_json())


def write_in(folder, name, content):
    if name.endswith(".gz"):
        (folder / name).write_bytes(gzip.compress(json.dumps(content).encode(), mtime=0))
    else:
        (folder / name).write_text(json.dumps(content, indent=1) + "\n")
