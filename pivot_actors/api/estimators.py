"""scikit-learn estimators that run the real protocol between parties in this process, which holds all their secrets."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from pivot_actors.api.gain_importance import gain_importances
from pivot_actors.api.local import train_locally
from pivot_actors.api.partition import DEFAULT_PARTIES, column_blocks
from pivot_actors.data import Table
from pivot_actors.data.readers.clean import tidy
from pivot_actors.errors import InputError
from pivot_actors.learners import Answers
from pivot_actors.models.base import Task
from pivot_actors.models.limits import MAX_PARTIES, MAX_REASONS
from pivot_actors.models.options import Bounds, TrainOptions
from pivot_actors.models.question import Question
from pivot_actors.reports.importance import importances


class _BadValue(InputError, ValueError):
    """scikit-learn's tools expect bad input to be a ValueError."""


@contextmanager
def _as_value_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise _BadValue(str(error)) from None


class _Estimator(BaseEstimator):  # type: ignore[misc]
    # An estimator that was pickled before one of these parameters existed lacks it.
    increasing = decreasing = None
    preset = encryption = security = min_gain = category_slots = sample_cuts = None
    objective = tweedie_power = offset = exposure = None

    def __init__(
        self,
        model: str | None = None,
        *,
        parties: int | Sequence[Sequence[str | int]] = DEFAULT_PARTIES,
        protocol: str = "basic",
        hide: str | None = None,
        max_depth: int | None = None,
        max_splits: int | None = None,
        min_samples_split: int | None = None,
        min_samples_leaf: int | None = None,
        trees: int | None = None,
        learning_rate: float | None = None,
        max_features: str | float | None = None,
        subsample: float | None = None,
        early_stopping: int | None = None,
        validation_fraction: float | None = None,
        epochs: int | None = None,
        batch_size: int | None = None,
        l2: float | None = None,
        class_weight: str | Mapping[Any, float] | None = None,
        probabilities: bool = False,
        epsilon: float | None = None,
        bounds: Bounds | None = None,
        seed: int = 0,
        key_bits: int | None = None,
        insecure_test_keys: bool = False,
        row_mask: str | None = None,
        preset: str | None = None,
        encryption: str | None = None,
        security: str | None = None,
        min_gain: float | None = None,
        category_slots: int | None = None,
        sample_cuts: int | None = None,
        increasing: Sequence[str | int] | None = None,
        decreasing: Sequence[str | int] | None = None,
        objective: str | None = None,
        tweedie_power: float | None = None,
        offset: str | None = None,
        exposure: str | None = None,
    ) -> None:
        # scikit-learn reads the parameters off this signature, and wants each stored under its own name.
        self.__dict__.update({name: value for name, value in locals().items() if name != "self"})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        tags.non_deterministic = self.epsilon is not None
        return tags

    @property
    def feature_importances_(self) -> NDArray[np.float64]:
        """Each column's share in the splits' gain. Without the nodes' sizes, in what the released splits change."""
        check_is_fitted(self, "model_")
        if self.model_.kind == "logistic" or self.model_.hide not in (None, "threshold"):
            raise AttributeError("feature_importances_ needs a tree model that releases the column of each split")
        shares = dict.fromkeys(self._column_names(), 0.0)
        gains = gain_importances(self._local.released, self._local.parts)
        for (_, column), share in (importances(self.model_) if gains is None else gains).items():
            shares[str(column)] += share
        return np.array(list(shares.values()))

    @property
    def _bounds(self) -> Any:
        given = self.bounds
        return {tidy(str(name)): bound for name, bound in given.items()} if isinstance(given, Mapping) else given

    def predict_reasons(self, X: Any, count: int = 3) -> list[list[str]]:
        """For each row, up to `count` columns that raise its score most, as `pivot predict --reasons` names them."""
        if not 1 <= count <= MAX_REASONS:
            raise _BadValue(f"count must be from 1 to {MAX_REASONS}")
        reasons = self._predict(X, Question(reasons=count)).reasons
        assert reasons is not None
        names = [column for party in self.model_.parties for column in party.columns]
        return [[names[column] for column in row if column >= 0] for row in reasons.tolist()]

    def _column_names(self) -> list[str]:
        """As a table spells them."""
        names = getattr(self, "feature_names_in_", [f"x{index}" for index in range(self.n_features_in_)])
        return [tidy(name) or f"unnamed_{number}" for number, name in enumerate(names, 1)]

    def _fit(self, X: Any, y: NDArray[Any], label: str, task: Task, weights: ArrayLike | None, **changed: Any) -> None:
        frame = self._frame(X, reset=True)
        check_consistent_length(frame, y, weights)
        if label in frame:
            raise _BadValue(f"X has a column {label!r}, which is the label's name too; drop or rename it")
        own = {label: y}
        params = {name: v.item() if isinstance(v, np.generic) else v for name, v in self.get_params().items()}
        if weights is not None:
            changed["sample_weight"] = weight_name = _unused_name("sample_weight", [*frame.columns, label])
            own[weight_name] = column_or_1d(weights, dtype=np.float64)
        parties = params.pop("parties")
        params["bounds"] = self._bounds
        changed |= {name: _by_name(params[name], list(frame.columns)) for name in ("increasing", "decreasing")}
        with _as_value_errors():
            options = TrainOptions.parse(params | changed | {"task": task})
            offsets = list(dict.fromkeys(options.offset_columns))
            blocks = _blocks(parties, list(frame.columns), offsets)
            table = Table.from_frame(frame.assign(**own))
            tables = [table.select([*blocks[0], *own]), *map(table.select, blocks[1:])]
            self._local, notes = train_locally(tables, label, options)
        self._blocks = blocks
        self.model_ = self._local.released
        for note in notes:
            warnings.warn(note, stacklevel=3)

    def _predict(self, X: Any, question: Question) -> Answers:
        check_is_fitted(self, "model_")
        frame = self._frame(X, reset=False)
        notes: list[str] = []
        with _as_value_errors():
            tables = list(map(Table.from_frame(frame).select, self._blocks))
            answers = self._local.predict(tables, question, notes.extend)
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return answers

    def _frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        """X under the column names that the model uses: its own if they are text, else x0, x1..."""
        if not isinstance(X, pd.DataFrame) and not hasattr(X, "columns"):
            X = check_array(X, dtype=None, ensure_all_finite=False)
        validate_data(self, X, reset=reset, skip_check_array=True)
        frame = X if isinstance(X, pd.DataFrame) else pd.DataFrame(np.asarray(X)).infer_objects()
        return frame.set_axis(self._column_names(), axis="columns")


class PivotClassifier(ClassifierMixin, _Estimator):  # type: ignore[misc]
    """A private tree, forest, GBDT or logistic model. The parameters are the options of `pivot train`.

    `parties` is a count, among whom the columns are dealt in blocks, or each party's column names or positions.
    The first party holds the label. `model_` is the released model.
    """

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        label = _label_name(X, y)
        y = column_or_1d(y, warn=True)
        check_classification_targets(y)
        # Public bounds must fix the classes too, or the set of classes would depend on the data.
        bounds = self._bounds or {}
        classes = np.unique(bounds.get(label, y))
        places = {name: place for place, name in enumerate(classes.tolist())}
        if not places.keys() >= set(y.tolist()):
            raise _BadValue(f"y has a class that bounds[{label!r}] does not list")
        if len(classes) < 2:
            raise _BadValue("y has only one class; training needs two or more")
        changed: dict[str, Any] = {}
        if label in bounds:
            changed["bounds"] = bounds | {label: [str(place) for place in places.values()]}
        if isinstance(self.class_weight, Mapping):
            changed["class_weight"] = None
            by_class = compute_sample_weight(dict(self.class_weight), y)
            check_consistent_length(by_class, sample_weight)
            sample_weight = by_class if sample_weight is None else by_class * column_or_1d(sample_weight)
        # The parties see places, not names, so that any value can be a class: "NA" would be read as a blank.
        self._fit(X, np.array([places[name] for name in y.tolist()]), label, "classification", sample_weight, **changed)
        self.classes_ = classes
        named = self.model_.label.model_copy(update={"classes": tuple(map(str, places))})
        self.model_ = self.model_.model_copy(update={"label": named})
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        places = self._predict(X, Question()).values
        return np.asarray(self.classes_[places])

    def _releases_probabilities(self) -> bool:
        if not self.probabilities:
            raise AttributeError("predict_proba needs probabilities=True, because it discloses more than predict")
        return True

    @available_if(_releases_probabilities)  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        shares = self._predict(X, Question(probabilities=True)).probabilities
        assert shares is not None
        # Fixed-point shares sum to 1 only nearly, and scikit-learn's metrics check that they do.
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))


class PivotRegressor(RegressorMixin, _Estimator):  # type: ignore[misc]
    """A private regression tree, forest or GBDT, with the parameters of PivotClassifier that apply to numbers."""

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        self._fit(X, column_or_1d(y, dtype=np.float64, warn=True), _label_name(X, y), "regression", sample_weight)
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        return self._predict(X, Question()).values


def _label_name(X: Any, y: Any) -> str:
    name = getattr(y, "name", None)
    taken = [tidy(str(column)) for column in getattr(X, "columns", ())]
    return (isinstance(name, str) and tidy(name)) or _unused_name("y", taken)


def _unused_name(name: str, taken: Sequence[object]) -> str:
    return _unused_name(name + "_", taken) if name in taken else name


def _by_name(given: Any, columns: list[str]) -> Any:
    """Columns that are given by name or by position."""
    if given is None or isinstance(given, str):
        return given
    listed, names = list(given) if np.iterable(given) else [given], dict(enumerate(columns))
    # XGBoost takes a sign for each column, which must not pass for positions here.
    if len(set(listed)) < len(listed) or any(isinstance(each, Integral) and each not in names for each in listed):
        raise _BadValue(f"increasing and decreasing take columns' names or positions, each once, not {listed}")
    return [names.get(each, each) for each in listed]


def _blocks(parties: Any, columns: list[str], offsets: list[str]) -> list[list[str]]:
    """The first party holds the label, and so the `offsets`."""
    if unknown := [name for name in offsets if name not in columns]:
        raise InputError(f"offset and exposure name columns of X, which has no column {unknown[0]!r}")
    first, *others = ([name for name in block if name not in offsets] for block in _deal(parties, columns, offsets))
    return [first + offsets, *others]


def _deal(parties: Any, columns: list[str], offsets: list[str]) -> list[list[str]]:
    count = int(parties) if isinstance(parties, Integral) else len(parties)
    if not 2 <= count <= MAX_PARTIES:
        raise InputError(f"there must be 2 to {MAX_PARTIES} parties, not {count}")
    if isinstance(parties, Integral):
        return column_blocks([name for name in columns if name not in offsets], count)
    names: dict[object, str] = dict(enumerate(columns)) | {name: name for name in columns}
    if any(isinstance(block, str | Integral) for block in parties):
        raise InputError("parties must be a count, or a list with a list of columns for each party")
    blocks = [[tidy(column) if isinstance(column, str) else column for column in block] for block in parties]
    if unknown := [column for block in blocks for column in block if column not in names]:
        raise InputError(f"parties names the column {unknown[0]!r}, which X does not have")
    return [[names[column] for column in block] for block in blocks]
