"""Decides which events of an incident notify: the first that pages, the end of a mute, and its resolution."""

from streamproc.events import Incident
from streamproc.incident_text import folded, is_about_remedy, is_paging
from streamproc.state.watch import Announced, Incidents

# A restarted worker repeats only its latest events. Each id costs about 30 bytes in every save.
_REMEMBERED_RESOLUTIONS = 1000


def is_news(incidents: Incidents, event: Incident, published: float, *, tells_mutes: bool = False) -> bool:
    """Files the event, and says whether the receiver should hear of it. Alertmanager must be told to stop firing."""
    name = event.incident_id
    if name in incidents.resolved:
        return False
    if event.status == "resolved":
        incidents.resolved = [*incidents.resolved, name][-_REMEMBERED_RESOLUTIONS:]
        return incidents.announced.pop(name, None) is not None
    if known := incidents.announced.get(name):
        now = folded(before := Incident.model_validate_json(known.latest), event)
        known.latest = now.to_json().decode()
        return bool(now.muted_until) != bool(before.muted_until) and (tells_mutes or not now.muted_until)
    # A remedy may follow a resolution from before our start, and then nothing would end its page.
    if is_paging(event) and not is_about_remedy(event):
        incidents.announced[name] = Announced(since=published, latest=event.to_json().decode())
        return True
    return False
