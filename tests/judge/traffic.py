"""A model that leans on `amount` and `trust`, and things that happen to it."""

import numpy as np

from tests.support.feeds import incidents_of

MIDNIGHT, DAY = 1_704_067_200, 86_400


class Traffic:
    def __init__(self, count, seed=0):
        random = self.random = np.random.default_rng(seed)
        size, trust = random.normal(size=(2, count))
        self.places = np.arange(count)
        self.table = {
            "amount": np.exp(4 + 0.6 * size),
            "trust": 50 + 10 * trust,
            "basket": 20 + 3 * size + 2 * random.normal(size=count),
            "visits": 200 + 5 * random.normal(size=count),
            "country": random.choice(["US", "DE", "FR", "NZ"], count, p=[0.4, 0.3, 0.26, 0.04]).astype(object),
        }
        self.labels = random.random(count) < self.scores()
        self.threshold, self.blindness = np.full(count, 0.5), np.zeros(count)

    def between(self, first, end=None):
        return (self.places >= first) & (self.places < (end or len(self.places)))

    def scores(self, blindness=0):
        amount, trust = (np.nan_to_num(self.table[name], nan=50) for name in ("amount", "trust"))
        logits = 4 * (np.log(amount.clip(1)) - 4) / 0.6 * (1 - blindness) + 3 * (trust - 50) / 10
        return 1 / (1 + np.exp(-logits.clip(-30, 30)))

    def spoil(self, name, which, values):
        self.table[name] = np.where(which, values, self.table[name])
        return self

    def flip(self, chances):
        self.labels = self.labels ^ (self.random.random(len(self.places)) < chances)
        return self

    def incidents(self, *, has_labels=True, has_scores=True, **more):
        scores = self.scores(self.blindness)
        return incidents_of(
            self.table,
            scores >= self.threshold,
            self.labels if has_labels else None,
            scores if has_scores else None,
            **more,
        )

    def records(self, **fields):
        scores = self.scores(self.blindness).round(5)
        columns = zip(*(column.tolist() for column in self.table.values()), strict=True)
        rows = [
            {name: None if cell != cell else cell for name, cell in zip(self.table, row, strict=True)}
            for row in columns
        ]
        outcomes = zip(rows, self.labels.tolist(), scores.tolist(), (scores >= self.threshold).tolist(), strict=True)
        return [
            {"features": row, "label": int(label), "prediction": int(said), "score": score, **fields}
            for row, label, score, said in outcomes
        ]
