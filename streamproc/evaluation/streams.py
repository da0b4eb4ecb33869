"""The streams of the experiments, each with its true drifts and the settings that the paper gives for it."""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.baselines.methods import Parameters
from streamproc.evaluation import generators
from streamproc.evaluation.generators import Rows
from streamproc.files.errors import SourceError
from streamproc.files.source import FileSource
from streamproc.learning.table import Table
from streamproc.records import BadRecord, as_label, parse_fields


@dataclass(frozen=True)
class Stream:
    name: str
    length: int
    train: int
    """Rows for the first model, the fewest for a later one, and the permutation test's window."""
    drifts: tuple[int, ...] | None
    """The first row of each new concept. None where nobody knows."""
    generate: Callable[[np.random.Generator], Rows] | None = None
    files: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    parameters: Parameters = field(default_factory=dict)
    supposed_drifts: tuple[int, ...] = ()
    by_default: bool = True

    @property
    def allowed_delay(self) -> int | None:
        """A fifth of a concept."""
        return self.drifts[0] // 5 if self.drifts else None

    def paths(self, data: Path) -> tuple[Path, ...]:
        """Each file may be gzipped."""
        return tuple(data / name if (data / name).exists() else data / f"{name}.gz" for name in self.files)

    def rows(self, seed: int, run: int, data: Path) -> Rows:
        """Run 0 of a file has the file's order. Later ones shuffle the rows within each concept."""
        random = np.random.default_rng([seed, run])
        if self.generate:
            return self.generate(random)
        features, labels = _read(self.paths(data), self.length)
        order = np.arange(self.length)
        if run and self.drifts:
            for start, end in itertools.pairwise((0, *self.drifts, self.length)):
                random.shuffle(order[start:end])
        return features[order], labels[order]


def _every(rows: int, concepts: int) -> tuple[int, ...]:
    return tuple(range(rows, rows * concepts, rows))


_WIDTH_ONE = {"kernel": "rbf", "kernel_width": 1.0}
_SCALED = {"standardise": True}  # For features whose units differ widely.
# The paper's tables of parameters for these two streams.
_SPAM: Parameters = {
    "STEPD": {"warning": 0.005, "detection": 0.0003},
    "DDM": {"warning_threshold": 2.5, "drift_threshold": 3.0},
    "LFR": {"detection_level": 1e-5},
    "HLFR": {"detection_level": 1e-4, "test_level": 0.01},
}
_WEATHER: Parameters = {
    "STEPD": {"warning": 0.05, "detection": 0.003},
    "DDM": {"warning_threshold": 1.5, "drift_threshold": 2.0},
    "HLFR": {"detection_level": 1e-5, "test_level": 0.3},
}
_HYPERPLANE_FILES = tuple(f"hyperplane/hyperplane{number}.arff" for number in range(1, 7))

STREAMS = {
    stream.name: stream
    for stream in (
        Stream("sea", 60_000, 1000, _every(15_000, 4), generators.sea),
        Stream("checkerboard", 8000, 200, _every(1000, 8), generators.checkerboard),
        Stream("hyperplane", 60_000, 1000, _every(10_000, 6), generators.hyperplane),
        Stream("stable", 21_000, 1000, (), functools.partial(generators.sea, thresholds=(8,), length=21_000)),
        Stream("usenet1", 1500, 100, _every(300, 5), files=("usenet1.arff",), settings=_WIDTH_ONE),
        Stream(
            "spam",
            9324,
            600,
            None,
            files=("spam.csv",),
            parameters=_SPAM,
            supposed_drifts=(200, 1800, 2300, 6200, 8000),
        ),
        Stream("weather", 18_159, 120, None, files=("weather.csv",), settings=_SCALED, parameters=_WEATHER),
        Stream("emailing-list", 1500, 100, _every(300, 5), files=("emailing_list.arff",), by_default=False),
        Stream("elec2", 45_312, 600, None, files=("elecNorm.arff",), by_default=False),
        Stream("sea-file", 60_000, 1000, _every(15_000, 4), files=("sea.data",), by_default=False),
        Stream("hyperplane-file", 60_000, 1000, _every(10_000, 6), files=_HYPERPLANE_FILES, by_default=False),
    )
}


@functools.lru_cache(maxsize=1)
def _read(paths: tuple[Path, ...], length: int) -> Rows:
    """The class that sorts last is the positive one."""
    features, labels = [], []
    for path in paths:
        with FileSource(path, lambda assumption: None) as file:
            for offset, value in enumerate(file):
                try:
                    fields = parse_fields(value)
                    labels.append(str(as_label(fields.get("label"), "label")))
                except BadRecord as error:
                    raise SourceError(f"{path}, row {offset}: {error}") from None
                features.append(fields.get("features") or [])
    classes, numbers = np.unique(labels, return_inverse=True)
    if (len(labels), len(classes)) != (length, 2):
        raise SourceError(
            f"{', '.join(map(str, paths))}: expected {length:,} rows of 2 classes, "
            f"found {len(labels):,} rows of {len(classes):,}"
        )
    return Table.from_rows(features).values, numbers
