"""Generated logs of three kinds of model, each of which goes wrong once. They are the same on every machine."""

import math
import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

ROWS = 12_000  # As messages they stay under the 5 MB that one partition of the embedded broker keeps.
CHANGE_ROW = 9000
_START = datetime(2025, 3, 3, tzinfo=UTC)
_GAP = timedelta(seconds=30)


CLICK_WAIT = timedelta(minutes=20)

Row = dict[str, str | float]


def time_of(row: int) -> datetime:
    return _START + row * _GAP


def payments() -> Iterator[Row]:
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


def deliveries() -> Iterator[Row]:
    """Minutes to deliver. From CHANGE_ROW on, road works slow the longer trips."""
    uniform = random.Random(1).random
    for row in range(ROWS):
        distance_km, items = round(0.3 - 3 * math.log(1 - uniform()), 1), 1 + int(8 * uniform() ** 2)
        vehicle = "bicycle" if uniform() < 0.3 else "scooter"
        minutes = 9 + distance_km * (3.4 if vehicle == "bicycle" else 2.2) + 0.8 * items
        road_works = 2.5 * max(distance_km - 2, 0) if row >= CHANGE_ROW else 0
        luck = math.exp(0.3 * (uniform() + uniform() + uniform() - 1.5))
        yield {
            "id": f"delivery-{row:05}",
            "time": f"{time_of(row):%Y-%m-%dT%H:%M:%SZ}",
            "distance_km": distance_km,
            "items": items,
            "vehicle": vehicle,
            "prediction": round(minutes, 2),
            "label": round((minutes + road_works) * luck, 2),
        }


def adverts() -> Iterator[tuple[Row, Row | None]]:
    """Each advert shown, and its click if it got one. From CHANGE_ROW on, the banner is hardly clicked."""
    uniform = random.Random(2).random
    for row in range(ROWS):
        relevance, visits = round(uniform(), 3), int(-6 * math.log(1 - uniform()))
        slot = "banner" if uniform() < 0.4 else "sidebar"
        known_odds = 2.5 * relevance + 0.04 * visits + 1.1 * (slot == "banner") - 4.4
        odds = known_odds - (3.5 if row >= CHANGE_ROW and slot == "banner" else 0)
        shown: Row = {"id": f"advert-{row:05}", "time": f"{time_of(row):%Y-%m-%dT%H:%M:%SZ}"}
        click: Row = shown | {"time": f"{time_of(row) + uniform() * CLICK_WAIT:%Y-%m-%dT%H:%M:%SZ}", "label": 1}
        shown |= {"relevance": relevance, "visits": visits, "slot": slot, "probability": round(_chance(known_odds), 4)}
        yield shown, click if uniform() < _chance(odds) else None


def _chance(risk: float) -> float:
    return 1 / (1 + math.exp(-risk))
