"""The SpNCN as estimators of scikit-learn."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state, validation
from sklearn.utils.multiclass import check_classification_targets

from spncn_brian import Code, SpNCN, settings_from_data
from spncn_brian.engine.compiler import find_compiler
from spncn_brian.errors import InputError
from spncn_brian.language.values import Settings, number, table, whole_number
from spncn_brian.readout.linear import Readout, ReadoutKind, cross_validated_C, usual_C
from spncn_brian.settings_from_data import calibrate_if_possible

__all__ = ["SpNCNClassifier", "SpNCNTransformer"]

#: The regular code with each neuron's own phase, so that equal samples give equal spikes.
_FIXED_PHASE_CODE = Code(
    equations="dphase/dt = rate : 1",
    threshold="phase >= 1",
    reset="phase -= 1",
    on_onset="phase = i * 0.618034 % 1",
)
_CALIBRATION_SAMPLES = 100
#: The latest samples that ``partial_fit`` keeps, so that the readout can follow the codes.
_REMEMBERED = 2000


class _Estimator(BaseEstimator):
    _TYPES: ClassVar = [np.float64, np.float32]
    #: Whether the features are the roots of the counts, as in estimators that 1.2 pickled.
    _roots = True

    def __init__(
        self,
        hidden: int | Sequence[int] | None = None,
        *,
        passes: int | None = None,
        image_shape: Sequence[int] | None = None,
        settings: Settings | None = None,
        backend: str | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.hidden, self.passes, self.image_shape = hidden, passes, image_shape
        self.settings, self.backend, self.random_state = settings, backend, random_state

    def _checked(self, *data: Any, reset: bool) -> Any:
        """Validate samples, and any labels, as scikit-learn's own estimators do."""
        if np.ma.is_masked(data[0]):  # scikit-learn would read what lies under the mask.
            raise InputError("An estimator takes no masks; fill them in, or use SpNCN itself.")
        if hasattr(validation, "validate_data"):
            return validation.validate_data(self, *data, reset=reset, dtype=self._TYPES)
        return self._validate_data(*data, reset=reset, dtype=self._TYPES)  # before version 1.6

    def _fit_new_model(self, x: np.ndarray, y: np.ndarray | None, streaming: bool = False) -> None:
        """Choose a model from the first samples, calibrate it, and let it learn them."""
        backend = self.backend or ("fast" if find_compiler() else "numpy")
        given, shape = table("settings", self.settings or {}), self.image_shape
        if shape is not None and (len(shape) not in (2, 3) or np.prod(shape) != x.shape[1]):
            raise InputError(f"image_shape is {shape}; give sides whose product is {x.shape[1]}.")
        if shape is None:
            choice = settings_from_data.for_table(x, y, competes=backend == "fast")
        else:
            choice = settings_from_data.for_pictures(x, tuple(shape), backend == "fast")
        if self.hidden is not None:
            given["hidden"] = np.atleast_1d(self.hidden).tolist()
        if isinstance(self.random_state, Integral):
            seed = int(self.random_state)
        else:
            seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        chosen = settings_from_data.for_layers(choice.settings, given.get("hidden"))
        chosen.update(code=_FIXED_PHASE_CODE, backend=backend, seed=seed)
        model = SpNCN(shape or x.shape[1], **(chosen | given))
        if "input_scale" not in given:
            calibrate_if_possible(model, x[:: max(1, len(x) // _CALIBRATION_SAMPLES)])
        passes = choice.passes if self.passes is None else whole_number("passes", self.passes)
        rows = np.arange(len(x))
        if not streaming:  # Tables often come sorted by class.
            rows = np.random.default_rng(seed).permutation(rows)[: choice.samples]
            rows = rows[settings_from_data.in_passes(len(rows), passes, seed)]
        model.learn(x[rows])
        overruled = [*given, "passes"] if streaming or self.passes else list(given)
        self.model_, self.reasons_ = model, choice.reasons(overruled)
        self._roots = model.feature_layout().roots

    def _features(self, x: np.ndarray) -> np.ndarray:
        model = self.model_
        # Run alone, each sample gets the same random numbers and the same state to start from.
        groups = np.split(x, len(x)) if model.is_stochastic or model.between != "reset" else [x]
        features = (model.features(group, roots=self._roots) for group in groups)
        return np.vstack([rows.toarray() if sparse.issparse(rows) else rows for rows in features])


class SpNCNTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _Estimator):
    """Learns a spiking code without labels, and gives the features that `Circuit.features` does.

    A sample's code does not depend on the others that it comes with.

    Parameters
    ----------
    hidden : int or list of int, optional
        The size of each hidden layer. Whatever is left out is chosen from the training data, as
        ``spncn run --data`` does.
    passes : int, optional
        How often ``fit`` shows the samples. ``partial_fit`` shows them once.
    image_shape : tuple of int, optional
        The rows, columns and any channels of a sample, if it is a picture.
    settings : dict, optional
        Further keywords of `SpNCN`, which replace those that were chosen.
    backend : str, optional
        By default ``fast``, or ``numpy`` if there is no compiler.
    random_state : int, RandomState or None
        Fixes the initial weights and the order of later passes.

    Attributes
    ----------
    model_ : SpNCN
    reasons_ : list of str
        What was chosen, and why.
    """

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Choose a model and let it learn. ``y`` is not used."""
        self._fit_new_model(self._checked(X, reset=True), None)
        return self

    def partial_fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Learn from each sample once. The first call chooses the model and its ranges."""
        if hasattr(self, "model_"):
            self.model_.learn(self._checked(X, reset=False))
        else:
            self._fit_new_model(self._checked(X, reset=True), None, streaming=True)
        return self

    @property
    def _n_features_out(self) -> int:
        return self.model_.feature_layout().width

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return a row of features for each sample."""
        validation.check_is_fitted(self)
        x = self._checked(X, reset=False)
        return self._features(x).astype(x.dtype)


class SpNCNClassifier(ClassifierMixin, _Estimator):
    """Learns a spiking code without labels, and classifies it with a logistic readout.

    Parameters
    ----------
    hidden, passes, image_shape, settings, backend, random_state
        As for `SpNCNTransformer`, whose attributes it has too.
    C : float, optional
        The readout's inverse penalty; by default it is cross-validated.
    """

    def __init__(
        self,
        hidden: int | Sequence[int] | None = None,
        *,
        passes: int | None = None,
        image_shape: Sequence[int] | None = None,
        settings: Settings | None = None,
        backend: str | None = None,
        random_state: int | np.random.RandomState | None = 0,
        C: float | None = None,
    ) -> None:
        super().__init__(
            hidden,
            passes=passes,
            image_shape=image_shape,
            settings=settings,
            backend=backend,
            random_state=random_state,
        )
        self.C = C

    def _class_indices(self, y: np.ndarray) -> np.ndarray:
        if len(unknown := np.setdiff1d(y, self.classes_)):
            raise InputError(
                f"y has {unknown[0]!r}, which is not among the classes; name all at first."
            )
        return np.searchsorted(self.classes_, y)

    def _fit_readout(self, x: np.ndarray, targets: np.ndarray) -> None:
        self._remembered = x[-_REMEMBERED:].copy(), targets[-_REMEMBERED:]
        features, seen = self._features(x), np.unique(targets)
        if len(seen) < 2:
            self._readout = vars(Readout(np.zeros((1, features.shape[1])), np.zeros(1), seen))
            return
        kind: ReadoutKind = "dense" if self.model_.feature_layout().has_sheet else "classes"
        if self.C is None:
            self.C_ = cross_validated_C(features, targets, usual_C(self._roots), kind, 5)
        else:
            self.C_ = number("C", self.C, positive=True)
        # Plain arrays, so that a pickle does not depend on the name of a class.
        self._readout = dict(vars(Readout.fit(features, targets, self.C_, kind)))

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Choose a model, let it learn without the labels, and fit the readout."""
        x, y = self._checked(X, y, reset=True)
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        self._fit_new_model(x, self._class_indices(y))
        self._fit_readout(x, self._class_indices(y))
        return self

    def partial_fit(self, X: ArrayLike, y: ArrayLike, classes: ArrayLike | None = None) -> Self:
        """Learn from each sample once, and fit the readout anew to these and the latest 2,000.

        The first call needs all ``classes``, and chooses the model and each column's range.
        """
        is_first = not hasattr(self, "model_")
        x, y = self._checked(X, y, reset=is_first)
        check_classification_targets(y)
        if is_first:
            if classes is None:
                raise InputError("The first partial_fit needs classes; give all that will come.")
            self.classes_ = np.unique(classes)
        elif classes is not None and not np.array_equal(np.unique(classes), self.classes_):
            raise InputError("classes has changed since the first call; give the same, or none.")
        targets = self._class_indices(y)
        if is_first:
            self._fit_new_model(x, targets, streaming=True)
        else:
            self.model_.learn(x)
            x, targets = map(np.concatenate, zip(self._remembered, (x, targets), strict=True))
        self._fit_readout(x, targets)
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the probability of each class for each sample."""
        validation.check_is_fitted(self)
        readout = Readout(**self._readout)
        scores = readout.scores(self._features(self._checked(X, reset=False)))
        probabilities = np.zeros((len(scores), len(self.classes_)))
        probabilities[:, readout.classes] = special.softmax(scores.astype(float), axis=1)
        return probabilities

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the most likely class of each sample."""
        probabilities = self.predict_proba(X)
        return self.classes_[probabilities.argmax(axis=1)]
