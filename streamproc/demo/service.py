"""A made-up payment service. It does what a user's service does: score, report, and load published models."""

import math
import random
from typing import Any

from sklearn.ensemble import GradientBoostingClassifier
from sklearn.feature_extraction import DictVectorizer
from sklearn.pipeline import make_pipeline

from streamproc.serving.live import LiveModel

CHANGE_OFFSET = 3000
_TRAINING_PAYMENTS = 4000


class PaymentService:
    """Fraud is large payments, far from home or at night. From CHANGE_OFFSET on, it also favours old accounts."""

    def __init__(self, model: LiveModel, seed: int = 0) -> None:
        self.next_offset = 0
        self._model, self._random = model, random.Random(seed)

    def score(self, count: int) -> list[dict[str, Any]]:
        """The records of the next payments."""
        records = self._model.predict_records([_payment(self._random) for _ in range(count)])
        for record in records:
            record["label"] = _label(record["features"], self._random, changed=self.next_offset >= CHANGE_OFFSET)
            self.next_offset += 1
        return records


def first_model() -> Any:
    """What the service starts with: gradient-boosted trees, fitted on payments from before the change."""
    past = random.Random("the past")
    payments = [_payment(past) for _ in range(_TRAINING_PAYMENTS)]
    labels = [_label(payment, past, changed=False) for payment in payments]
    trees = GradientBoostingClassifier(n_estimators=150, max_depth=2, learning_rate=0.3, random_state=0)
    return make_pipeline(DictVectorizer(sparse=False), trees).fit(payments, labels)


def _payment(source: random.Random) -> dict[str, float]:
    return {
        "amount": round(source.lognormvariate(4, 1), 2),
        "distance_km": round(source.expovariate(1 / 30), 1),
        "hour": source.randrange(24),
        "account_days": source.randrange(2000),
    }


def _label(payment: dict[str, float], source: random.Random, *, changed: bool) -> int:
    is_far, is_night = payment["distance_km"] > 40, not 5 <= payment["hour"] < 22
    risk = math.log(payment["amount"]) - 5.2 + 2 * is_far + 2 * is_night
    if changed:
        risk += (payment["account_days"] - 1000) / 220
    return int(risk + source.gauss(0, 0.25) > 0)
