"""Events as workers publish them."""

from streamproc import events

_RATES = {"tpr": 0.9, "tnr": 0.9, "ppv": 0.9, "npv": None}


def outcome(kind=events.Drift, partition=0, offset=0, **fields):
    common = {
        "id": events.event_id(kind.__name__, partition, offset, fields.get("model")),
        "topic": "scores",
        "partition": partition,
        "model": "fraud",
        "model_version": None,
        "positive_label": 1,
        "rates_before": _RATES,
        "rates_after": _RATES | {"tpr": 0.5},
        "direction": "worse",
        "p_value": 0.001,
        "reason": "a reason",
        "rate": "tpr",
        "explanation": {"rates": [], "features": [], "left_out": []},
    }
    offsets = dict.fromkeys(["change_offset", "warning_offset", "detected_offset", "confirmed_offset"], offset)
    return kind(**common | offsets | fields)


def dead_letter(topic, offset):
    fields = {"reason": "not a JSON object", "value_base64": "cHJpdmF0ZQ==", "truncated": False}
    return events.DeadLetter(id=f"letter-{offset}", topic=topic, partition=0, offset=offset, **fields)


def incident(status="opened", offset=0, incident_id="first", **fields):
    common = {
        "id": events.event_id(incident_id, status, offset),
        "topic": "scores",
        "partition": 1,
        "partitions": [0, 1],
        "model": "fraud",
        "pages": True,
        "cause": "concept",
        "records": 1000,
        "accuracy": 0.7,
        "usual_accuracy": 0.9,
        "extra_errors": 200,
        "next_step": "Retrain.",
    }
    return events.Incident(incident_id=incident_id, status=status, offset=offset, **common | fields)


def remedy(version, offset=0):
    """A validator's news, on its snapshot of the incident. With no version, the remedy is withdrawn."""
    advice = f" Meanwhile, the published model {version} does better than what was served." if version else ""
    news = {"id": f"remedy-{version}", "changed": ["remedy"], "remedy": version, "next_step": "Retrain." + advice}
    return incident("updated", offset, **news)
