"""The names of the groups and changelogs that belong to a topic."""

import re

from streamproc.events import event_id
from streamproc.kafka.connection import BrokerError

GROUP_HEADER = "streamproc.group"


def group_and_changelog(group: str, topic: str, role: str) -> tuple[str, str]:
    """Names that no other group, topic and role can share.

    >>> group_and_changelog("streamproc", "scores", "monitor")
    ('streamproc.scores.monitor', 'scores.streamproc.monitor-state')
    """
    if not re.fullmatch(r"[A-Za-z0-9._-]+", group):
        raise BrokerError(f"the group {group!r} becomes part of a topic name: use letters, digits, '.', '_' and '-'")
    if "." in group:
        # Otherwise group a.b on topic c would be group a on topic b.c.
        group = f"{group}-{event_id(group)[:8]}"
    return f"{group}.{topic}.{role}", f"{topic}.{group}.{role}-state"
