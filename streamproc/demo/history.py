"""A generated log of a fraud model, whose concept changes once. It is the same on every machine."""

import math
import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

ROWS = 12_000  # As messages they stay under the 5 MB that one partition of the embedded broker keeps.
CHANGE_ROW = 9000
_START = datetime(2025, 3, 3, tzinfo=UTC)
_GAP = timedelta(seconds=30)


def time_of(row: int) -> datetime:
    return _START + row * _GAP


def payments() -> Iterator[dict[str, str | float]]:
    """Fraud is large payments, far from home or online. From CHANGE_ROW on, it also favours old accounts."""
    uniform = random.Random(0).random  # The one method whose sequence Python promises to keep.
    for row in range(ROWS):
        amount = round(1 - 60 * math.log(1 - uniform()), 2)
        distance_km = round(-30 * math.log(1 - uniform()), 1)
        account_days = int(2000 * uniform())
        channel = "online" if uniform() < 0.4 else "shop"
        known_risk = amount / 15 + distance_km / 8 + 3 * (channel == "online") - 13
        risk = known_risk + ((account_days - 700) / 130 if row >= CHANGE_ROW else 0)
        yield {
            "id": f"payment-{row:05}",
            "time": f"{time_of(row):%Y-%m-%dT%H:%M:%SZ}",
            "amount": amount,
            "distance_km": distance_km,
            "account_days": account_days,
            "channel": channel,
            "score": round(_chance(known_risk), 4),
            "prediction": int(known_risk > 0),
            "label": int(uniform() < _chance(risk)),
        }


def _chance(risk: float) -> float:
    return 1 / (1 + math.exp(-risk))
