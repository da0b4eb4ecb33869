"""A made-up payment service. It does what a user's service does: score, report, and load published models."""

import random
from typing import Any

from streamproc.serving.live import LiveModel

CHANGE_OFFSET = 3000
_WRONG_LABELS = 0.03


class PaymentService:
    """Fraud is large payments far from home. From CHANGE_OFFSET on, it is small ones far from home."""

    def __init__(self, model: LiveModel, seed: int = 0) -> None:
        self.next_offset = 0
        self._model, self._random = model, random.Random(seed)

    def score(self, count: int) -> list[dict[str, Any]]:
        """The records of the next payments."""
        payments = [self._payment() for _ in range(count)]
        records = []
        predictions, version = self._model.predict_with_version(payments)
        for payment, prediction in zip(payments, map(int, predictions), strict=True):
            is_fraud = _is_fraud(payment, changed=self.next_offset >= CHANGE_OFFSET)
            label = int(is_fraud != (self._random.random() < _WRONG_LABELS))
            records.append({"features": payment, "label": label, "prediction": prediction, "model_version": version})
            self.next_offset += 1
        return records

    def _payment(self) -> dict[str, float]:
        return {
            "amount": round(self._random.uniform(0, 500), 2),
            "distance_km": round(self._random.uniform(0, 100), 1),
            "account_days": self._random.randrange(2000),
        }


class FirstModel:
    """What the service starts with: right for the first concept."""

    def predict(self, payments: list[dict[str, float]]) -> list[bool]:
        return [_is_fraud(payment, changed=False) for payment in payments]


def _is_fraud(payment: dict[str, float], *, changed: bool) -> bool:
    size = payment["amount"] / 500
    return (1 - size if changed else size) + payment["distance_km"] / 100 > 1.1
