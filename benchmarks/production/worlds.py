"""Two made-up businesses with categories, skewed numbers and missing values, each under gradient-boosted trees.

The seed draws a world's coefficients as well as its records. A table is a dict of columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier

TRAINING = 20_000


def take(table, which):
    return {name: column[which] for name, column in table.items()}


def joined(*tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def standard(values):
    return (values - np.nanmean(values)) / np.nanstd(values)


class World:
    """`drivers` are the numbers that the concept rests on. The first is the skewed one."""

    drivers: tuple[str, ...]
    category: str
    rare_value: str
    """The value of `category` that 2% of the records have."""

    def __init__(self, random):
        self.random = random
        self.weights = random.uniform(0.7, 1.3, 12)
        table = self.inputs(TRAINING)
        self._values = {name: np.unique(column) for name, column in table.items() if column.dtype.kind == "U"}
        self.model = self.fit(table, self.labels(self.logit(table)))

    def labels(self, logits):
        return (self.random.random(len(logits)) < expit(logits)).astype(int)

    def fit(self, table, labels, **options):
        is_category = [name in self._values for name in table]
        trees = HistGradientBoostingClassifier(categorical_features=is_category, early_stopping=False, random_state=0)
        return trees.set_params(**{"max_leaf_nodes": 16} | options).fit(self.matrix(table), labels)

    def scores(self, table, model=None):
        return (model or self.model).predict_proba(self.matrix(table))[:, 1]

    def matrix(self, table):
        """As a service would: what it cannot read is missing."""
        columns = []
        for name, column in table.items():
            if name in self._values:
                matches = column[:, None] == self._values[name]
                column = np.where(matches.any(axis=1), matches.argmax(axis=1), np.nan)
            elif column.dtype == object:
                column = np.array([cell if isinstance(cell, float) else np.nan for cell in column])
            columns.append(column)
        return np.column_stack(columns)


class Payments(World):
    """Balanced classes and independent features."""

    drivers = ("amount", "distance", "velocity", "trust")
    category, rare_value = "country", "NZ"
    _COUNTRIES = np.array(["US", "DE", "FR", "GB", "BR", "IN", "JP", "NZ"])

    def inputs(self, count):
        random = self.random
        numbers = ("distance", "velocity", "trust", "basket", "session")
        return {
            "amount": random.lognormal(3.5, 1, count).round(2),
            **{name: random.normal(5, 1, count).round(3) for name in numbers},
            "age": random.integers(18, 80, count).astype(float),
            "tenure": np.where(random.random(count) < 0.1, np.nan, random.exponential(400, count).round()),
            "country": random.choice(self._COUNTRIES, count, p=[0.3, 0.2, 0.14, 0.12, 0.1, 0.07, 0.05, 0.02]),
            "device": random.choice(["phone", "desktop", "tablet"], count, p=[0.55, 0.35, 0.1]),
        }

    def units(self, table):
        """The drivers, with mean 0 and spread 1 in the usual traffic."""
        return np.log(table["amount"]) - 3.5, *(table[name] - 5 for name in self.drivers[1:])

    def logit(self, table):
        (amount, distance, velocity, trust), w = self.units(table), self.weights
        effect = (
            1.2 * w[0] * amount
            + w[1] * distance
            + w[2] * np.sin(1.5 * velocity)
            - 0.8 * w[3] * trust
            + 0.6 * w[4] * amount * distance
            + 0.5 * w[5] * np.isnan(table["tenure"])
            + 0.9 * w[6] * np.isin(table["country"], ["BR", "IN"])
            - 0.9 * w[7] * (table["country"] == "DE")
            + 0.4 * w[8] * (table["device"] == "phone")
        )
        # Tablets are harder to judge.
        return (effect - 0.5) * np.where(table["device"] == "tablet", 1.5, 5.5)


class Subscriptions(World):
    """One class in six, correlated features, counts, and values that are missing by plan."""

    drivers = ("spend", "usage", "latency", "satisfaction")
    category, rare_value = "region", "islands"
    _REGIONS = np.array(["north", "south", "east", "west", "capital", "islands"])

    def inputs(self, count):
        random = self.random
        plan, size = random.choice(["basic", "plus", "trial"], count, p=[0.55, 0.33, 0.12]), random.normal(size=count)
        return {
            "plan": plan,
            "region": random.choice(self._REGIONS, count, p=[0.25, 0.23, 0.2, 0.18, 0.12, 0.02]),
            "spend": np.exp(4 + 0.8 * (0.6 * size + 0.8 * random.normal(size=count))).round(2),
            "usage": (50 + 10 * (0.6 * size + 0.8 * random.normal(size=count))).round(1),
            "latency": random.gamma(9, 10, count).round(1),
            "satisfaction": random.uniform(1, 10, count).round(2),
            "tickets": random.poisson(np.exp(0.4 * size)).astype(float),
            "months": np.where(plan == "trial", np.nan, random.geometric(0.05, count)),
            "seats": np.ceil(np.exp(0.7 * size + 0.5 * random.normal(size=count))),
        }

    def units(self, table):
        spend, usage, latency, satisfaction = (table[name] for name in self.drivers)
        return (np.log(spend) - 4) / 0.8, (usage - 50) / 10, (latency - 90) / 30, (satisfaction - 5.5) / 2.6

    def logit(self, table):
        (spend, usage, latency, satisfaction), w = self.units(table), self.weights
        effect = (
            1.3 * w[0] * spend
            - 1.2 * w[1] * usage
            + w[2] * np.maximum(latency, -0.3)
            - 0.8 * w[3] * satisfaction
            + 0.5 * w[4] * (table["tickets"] > 1) * (satisfaction < 0)
            + 1.2 * w[5] * (table["region"] == "south")
            - w[6] * (table["region"] == "capital")
        )
        return np.where(table["plan"] == "trial", 0.8 * (effect - 1), 3.2 * (effect - 2.6))


WORLDS = {"payments": Payments, "subscriptions": Subscriptions}


@dataclass
class Traffic:
    table: dict
    labels: np.ndarray
    scores: np.ndarray
    predictions: np.ndarray
    versions: np.ndarray | None = None
    culprit: str | None = None
    """The feature that was broken."""

    def records(self, with_scores, first=0, end=None):
        part = slice(first, end)
        cells = [[None if cell != cell else cell for cell in column[part].tolist()] for column in self.table.values()]
        fields = {
            "features": [dict(zip(self.table, row, strict=True)) for row in zip(*cells, strict=True)],
            "label": self.labels[part].tolist(),
            "prediction": self.predictions[part].tolist(),
        }
        if with_scores:
            fields["score"] = self.scores[part].round(5).tolist()
        if self.versions is not None:
            fields["model_version"] = self.versions[part].tolist()
        return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]


def served(world, table, labels):
    scores = world.scores(table)
    return Traffic(table, labels, scores, (scores >= 0.5).astype(int))
