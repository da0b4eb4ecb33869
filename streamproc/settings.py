"""The settings of the method. A profile is a set of defaults for them, and nothing more."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

from streamproc.records import OVER, UNDER, as_label
from streamproc.support.durations import Duration
from streamproc.support.options import NO_FLAG, without_environment


def _is_a_class(text: str) -> str:
    as_label(text, "positive_label")
    return text


def _is_a_kind_of_error(name: str) -> str:
    if name not in ("false_negative", "false_positive", UNDER, OVER):
        label, _, prediction = name.partition(" as ")
        if not prediction or as_label(label, "label") == as_label(prediction, "prediction"):
            raise ValueError(
                "the kinds of error are false_negative, false_positive, under, over and 'LABEL as PREDICTION'"
            )
    return name


ClassName = Annotated[
    str, BeforeValidator(lambda given: str(given) if isinstance(given, int) else given), AfterValidator(_is_a_class)
]
CostName = Annotated[str, AfterValidator(_is_a_kind_of_error)]
Level = Annotated[float, Field(gt=0, lt=0.5)]

LOOKS_AT_A_CHANGE = 3

_SEAL = "streamproc-state "
_THE_SAME_FOR_ALL = ("profile", "pool", "labels_optional", "baseline", "models")
_USUAL_PERMUTATIONS = 1000  # The paper's.
_MOST_PERMUTATIONS = 100_000
# So a real change survives two shuffles that match it by chance. More would add little power, and cost in proportion.
_SPLITS_WITHIN_THE_LEVEL = 3

PAPER_PROFILE: dict[str, Any] = {
    "decays": (0.9,),
    "detection_level": 1e-4,
    "allow_for_dependence": False,
    "window": 200,
    "test_level": 0.05,
    "shuffle": "all",
    "pool": False,
    "kernel": "linear",
    "cost": 1.0,
    "standardise": False,
    "balance_classes": False,
    "adaptation": "asvm",
}


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STREAMPROC_", frozen=True, extra="forbid")

    profile: Literal["default", "paper"] = Field(
        "default", description="The set of defaults to start from. paper sets a window, so it has no performance_shift."
    )
    false_alarm_every: int = Field(
        1_000_000, ge=1_000, le=10**12, description="Stable records of one stream per false alarm, at the least."
    )
    task: Literal["classification", "regression"] | None = Field(
        None, description="Whether label and prediction are classes or numbers. Unset, the first records decide."
    )
    positive_label: ClassName | None = Field(None, description="The class that the four rates treat as positive.")

    labels_optional: bool = Field(
        False, description="A record with no label feeds the checks that need none, and is no dead letter."
    )

    pool: bool = Field(True, description="Judge a model's partitions together, and keep incidents.")
    page_loss: float = Field(
        0.02,
        gt=0,
        lt=1,
        description="The least loss that pages: 0.02 is two points of accuracy, or a tenth more of any other loss.",
    )
    error_costs: dict[CostName, Annotated[float, Field(ge=0, le=1e12)]] = Field(
        {},
        description="What each kind of error costs, if not 1: false_negative, false_positive, 'LABEL as PREDICTION', "
        "or for each unit of a regression's error, under and over. As a flag: false_negative=50,false_positive=2.",
    )
    false_page_days: float = Field(
        30, gt=0, le=36_500, description="Days of one stable model per false page, at the least."
    )
    accept_after: Duration | None = Field(
        None, description="A level that lasts so long, such as 7d, becomes the baseline. Unset, none does."
    )

    decays: tuple[Annotated[float, Field(ge=0.5, le=0.9999)], ...] = Field(
        (0.9, 0.96, 0.99, 0.997), min_length=1, max_length=8, description="Layer I's time decays, run side by side."
    )
    warning_level: Level = Field(0.01, description="Layer I's warning level.")
    detection_level: Level | None = Field(None, description="Layer I's level. Unset, it follows the alarm budget.")
    allow_for_dependence: bool = Field(
        True, description="Discount records that repeat, and errors that come in bursts."
    )

    window: int | None = Field(
        None,
        ge=10,
        le=30_000,
        description="Test this many records on each side of the detection, once. This turns performance_shift off. "
        "Unset, the windows fit the change.",
    )
    permutations: int | None = Field(
        None,
        ge=19,
        le=_MOST_PERMUTATIONS,
        description="Shuffled splits in a permutation test. Unset, 1,000, or more where the level needs them.",
    )
    test_level: Level = Field(0.01, description="The permutation test's level, over all looks at one change.")
    shuffle: Literal["strata", "all"] = Field(
        "strata", description="Shuffle among like inputs and name the cause, or all records, as the paper does."
    )
    test_cores: int | None = Field(
        None, ge=1, le=256, description="Threads of one test or training. Unset, the cores, up to 8."
    )
    estimator: str | None = Field(
        None, description="A scikit-learn classifier for the permutation test, such as sklearn.naive_bayes.GaussianNB."
    )

    kernel: Literal["auto", "linear", "rbf"] = Field("auto", description="The SVM's kernel. auto picks by the data.")
    kernel_width: float | None = Field(None, gt=0, description="The RBF kernel's width. Unset, it follows the data.")
    cost: float | None = Field(None, gt=0, description="The SVM's C. Unset, it follows the data.")
    standardise: bool = Field(True, description="Scale each feature to unit variance.")
    balance_classes: bool = Field(True, description="Give rare classes more weight in training and in the test.")
    adaptation: Literal["select", "asvm", "retrain"] = Field(
        "select", description="After a drift: the best of several models, A-SVM from the last one, or a fresh fit."
    )
    initial_model: dict[str, Any] | None = Field(
        None, repr=False, description="A file with your deployed model, from export_model: A-SVM's first prior."
    )

    baseline: str | None = Field(
        None, repr=False, description="A file from `replay --save-baseline`, for the models that have no state yet."
    )
    models: dict[str, dict[str, Any]] = Field(
        {}, json_schema_extra=NO_FLAG, description="`[models.NAME]` in the file: settings and fields for one model."
    )
    _of_models: dict[str, "Settings"] = PrivateAttr({})

    def of(self, model: str) -> "Settings":
        return self._of_models.get(model, self)

    @field_validator("baseline", mode="before")
    @classmethod
    def _read_baseline(cls, given: Any) -> Any:
        """It holds the file's text, so that every process starts from the same."""
        if not isinstance(given, str | Path) or str(given).startswith(_SEAL):
            return given
        try:
            text = Path(given).read_bytes().decode(errors="replace")
        except OSError as error:
            raise ValueError(f"cannot read the file: {error.strerror}") from None
        if not text.startswith(_SEAL):
            raise ValueError("the file is no baseline: make one with `replay --save-baseline`")
        return text

    @field_validator("models", mode="before")
    @classmethod
    def _read_tables(cls, given: Any) -> Any:
        given = orjson.loads(given) if isinstance(given, str) else given
        if not isinstance(given, dict) or not all(isinstance(each, dict) for each in given.values()):
            raise ValueError("should have a table for each model, as in [models.fraud]")
        return {str(name): {key.replace("-", "_"): own[key] for key in own} for name, own in given.items()}

    @model_validator(mode="after")
    def _settle_models(self) -> Self:
        """Keys that are no settings are left to the decoder."""
        shared = self.model_dump(exclude_unset=True, exclude={"models"})
        for name, table in self.models.items():
            if fixed := [key for key in table if key in _THE_SAME_FOR_ALL]:
                raise ValueError(f"[models.{name}]: '{fixed[0]}' cannot differ by model")
            own = {key: value for key, value in table.items() if key in Settings.model_fields}
            try:
                self._of_models[name] = without_environment(Settings, **shared | own)
            except ValidationError as error:
                first = error.errors()[0]
                place = "".join(f" {key}" for key in first["loc"][:1])
                raise ValueError(f"[models.{name}]{place}: {first['msg'].removeprefix('Value error, ')}") from None
        return self

    @field_validator("error_costs", mode="before")
    @classmethod
    def _read_pairs(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        return {name.strip(): cost for name, _, cost in (pair.rpartition("=") for pair in given.split(","))}

    @field_validator("initial_model", mode="before")
    @classmethod
    def _read_file(cls, given: Any) -> Any:
        if not isinstance(given, str | Path):
            return given
        try:
            document = orjson.loads(Path(given).read_bytes())
        except OSError as error:
            raise ValueError(f"cannot read the file: {error.strerror}") from None
        except orjson.JSONDecodeError:
            raise ValueError("the file is not JSON: make one with streamproc.export_model") from None
        return document.get("classifier", document) if isinstance(document, dict) else document

    @model_validator(mode="before")
    @classmethod
    def _start_from_profile(cls, given: dict[str, Any]) -> dict[str, Any]:
        return PAPER_PROFILE | given if given.get("profile") == "paper" else given

    @model_validator(mode="after")
    def _can_be_significant(self) -> Self:
        level, splits = look_level(self), permutations_of(self)
        share = f"{level:.2g}" if self.window else f"{level:.2g} for each of {LOOKS_AT_A_CHANGE} looks"
        if splits > _MOST_PERMUTATIONS:
            least = _rounded_up(_SPLITS_WITHIN_THE_LEVEL * _looks(self) / _MOST_PERMUTATIONS)
            raise ValueError(
                f"a test level of {share} needs more than the {_MOST_PERMUTATIONS:,} permutations that are allowed: "
                f"pass --test-level {least} or more"
            )
        if 1 / (1 + splits) > level:
            ways = ["leave --permutations unset"] if _splits_for(level) <= _MOST_PERMUTATIONS else []
            ways.append(f"pass --test-level {_rounded_up(_looks(self) / (1 + splits))} or more")
            raise ValueError(
                f"no test could be significant: with --permutations {splits} the smallest p-value is "
                f"{1 / (1 + splits):.3g}, and --test-level allows {share}; {', or '.join(ways)}"
            )
        return self


def look_level(settings: Settings) -> float:
    """The level of one permutation test. The looks at a change share `test_level` equally."""
    return settings.test_level / _looks(settings)


def permutations_of(settings: Settings) -> int:
    """
    >>> permutations_of(Settings()), permutations_of(Settings(test_level=0.001))
    (1000, 9000)
    """
    return settings.permutations or _splits_for(look_level(settings))


def caveats(settings: Settings) -> list[str]:
    """What these settings turn off or leave without effect, to be said at the start."""
    said = []
    if settings.window and settings.profile != "paper":
        said.append("--window turns performance_shift off: a change that is no drift is dismissed.")
    if settings.labels_optional and not settings.pool:
        said.append("Records with no label are only counted, since the checks that they feed need the pool.")
    if settings.kernel_width and settings.kernel == "linear":
        said.append("--kernel-width has no effect, since the kernel is linear.")
    return said


def _looks(settings: Settings) -> int:
    return 1 if settings.window else LOOKS_AT_A_CHANGE


def _splits_for(level: float) -> int:
    wanted = _SPLITS_WITHIN_THE_LEVEL / max(level, 1e-12)  # Far beyond the most, and still finite.
    return max(_USUAL_PERMUTATIONS, round(wanted))


def _rounded_up(level: float) -> str:
    """To two digits, and clear of rounding error, so that the advice works as it is written."""
    decimals = 1 - math.floor(math.log10(level))
    return f"{math.floor(level * 10**decimals + 1.001) / 10**decimals:.{decimals}f}"
