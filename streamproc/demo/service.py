"""A made-up payment service. It does what a user's service does: score, report, and load published models."""

import random
from typing import Any

from streamproc.events import ModelPublished
from streamproc.learning.model import Model
from streamproc.records import Features, Label

CHANGE_OFFSET = 3000
_WRONG_LABELS = 0.03


class PaymentService:
    """Fraud is large payments far from home. From CHANGE_OFFSET on, it is small ones far from home."""

    def __init__(self, seed: int = 0) -> None:
        self.version = "1"
        self.next_offset = 0
        self._random = random.Random(seed)
        self._model: Model | None = None

    def deploy(self, event: ModelPublished) -> None:
        self._model = Model.from_dict(event.classifier)
        self.version = event.version

    def score(self, count: int) -> list[dict[str, Any]]:
        """The records of the next payments."""
        payments = [self._payment() for _ in range(count)]
        records = []
        for payment, prediction in zip(payments, self._predict(payments), strict=True):
            is_fraud = _is_fraud(payment, changed=self.next_offset >= CHANGE_OFFSET)
            label = int(is_fraud != (self._random.random() < _WRONG_LABELS))
            records.append(
                {"features": payment, "label": label, "prediction": prediction, "model_version": self.version}
            )
            self.next_offset += 1
        return records

    def _payment(self) -> dict[str, float]:
        return {
            "amount": round(self._random.uniform(0, 500), 2),
            "distance_km": round(self._random.uniform(0, 100), 1),
            "account_days": self._random.randrange(2000),
        }

    def _predict(self, payments: list[dict[str, float]]) -> list[Label]:
        if self._model is None:
            return [int(_is_fraud(payment, changed=False)) for payment in payments]
        rows: list[Features] = list(payments)
        return self._model.predict(rows)


def _is_fraud(payment: dict[str, float], *, changed: bool) -> bool:
    size = payment["amount"] / 500
    return (1 - size if changed else size) + payment["distance_km"] / 100 > 1.1
