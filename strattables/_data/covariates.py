"""Design matrices for the models that adjust by regression."""

from __future__ import annotations

import importlib
import pickle
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import expression, terms
from .columns import aligned, caller_namespace, unknown_column
from .dtypes import Array, in_numpy_dtype, is_missing, widened
from .factors import Factor, encode, tidy
from .sample import Sample
from .terms import Term

_EXPOSURE = "strattables_exposure"


def factor_codes(*models: Sequence[Term]) -> list[str]:
    """Return each factor of these models once."""
    return list(dict.fromkeys(code for model in models for term in model for code in term))


def _as_categorical(factor: Factor) -> pd.Categorical:
    return pd.Categorical.from_codes(factor.codes, factor.levels.values.rename(None))


def _for_patsy(column: Any, name: str, verbatim: bool) -> Any:
    """Return a copy that patsy can read, its labels checked like those of a stratifier."""
    if isinstance(column, pd.DataFrame):
        return widened(column).reset_index(drop=True)
    column = widened(in_numpy_dtype(column)).reset_index(drop=True)
    if column.dtype.kind in "iufbmM":
        return column.copy()
    known = ~is_missing(column)
    factor = encode(column[known], name, None)
    factor = tidy(replace(factor, levels=replace(factor.levels, verbatim=verbatim)), None)
    if not known.all() or not isinstance(column.dtype, pd.CategoricalDtype):
        labels = np.full(len(column), None, dtype=object)
        labels[known] = factor.levels.values.to_numpy(dtype=object)[factor.codes]
        return pd.Series(labels, dtype=object)
    return pd.Series(_as_categorical(factor).set_ordered(column.dtype.ordered))


def _refuse_disguised_numbers(column: pd.Series, name: str) -> None:
    """Keep dates, and numbers read as text, from becoming a term for each value."""
    if column.dtype.kind in "iufb" or isinstance(column.dtype, pd.CategoricalDtype):
        return
    labels = pd.Series(column.unique(), dtype=object)
    if pd.api.types.infer_dtype(labels).startswith(("date", "timedelta")):
        kind, is_disguised = "dates or durations", True
    else:
        text = pd.to_numeric(labels.map(str), errors="coerce").isna()
        kind = "numbers as text" + (f", beside {labels[text].iloc[0]!r}" if text.any() else "")
        is_disguised = (~text).sum() > 10 and text.mean() < 0.5
    if is_disguised:
        raise TypeError(
            f"The covariate {name!r} holds {kind}. Convert it to numbers for a slope, or write "
            f"C({name}) for a term for each value."
        )


class _Settings(dict[str, Any]):
    """The caller's variables that terms use, such as knots; what cannot be pickled is left out."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {k: v.__name__ for k, v in self.items() if isinstance(v, ModuleType)}
        values = {}
        for name in self.keys() - modules.keys():
            try:
                values[name] = pickle.loads(pickle.dumps(self[name]))
            except (pickle.PicklingError, TypeError, AttributeError):
                continue
        return _restore_settings, (values, modules)


def _restore_settings(values: dict[str, Any], modules: dict[str, str]) -> _Settings:
    return _Settings(values | {name: importlib.import_module(m) for name, m in modules.items()})


class Design(NamedTuple):
    """Covariate matrices for the sample's rows followed by those of any other population."""

    outcome: list[Array]  # one for each exposure level, with everyone set to that level
    propensity: Array
    propensity_names: list[str]


@dataclass(frozen=True)
class Covariates:
    """Copies of the columns that two regression models read, and those models' terms."""

    variables: dict[Any, Any]
    settings: _Settings
    outcome_terms: list[Term]
    propensity_terms: list[Term]
    exposure_columns: list[Any]  # the variables that change with the exposure level
    exposure_labels: pd.Index

    def design(self, population: pd.DataFrame | None = None) -> Design:
        """Build the matrices; levels and knots come from the sample alone."""
        frames = [self.variables]
        if population is not None:
            frames.append(self._population(population))
        names, blocks = self._matrices(self.propensity_terms, frames)
        propensity = np.vstack(blocks)
        if self.outcome_terms == self.propensity_terms:
            return Design([propensity] * len(self.exposure_labels), propensity, names)
        counterfactuals = [
            self._set_exposure(frame, level)
            for level in range(len(self.exposure_labels))
            for frame in frames
        ]
        _, blocks = self._matrices(self.outcome_terms, counterfactuals)
        outcome = [
            np.vstack(blocks[i : i + len(frames)]) for i in range(0, len(blocks), len(frames))
        ]
        return Design(outcome, propensity, names)

    def _matrices(
        self, model: list[Term], frames: list[dict[Any, Any]]
    ) -> tuple[list[str], list[Array]]:
        if not model:
            return ["Intercept"], [np.ones((len(frame[_EXPOSURE]), 1)) for frame in frames]
        namespace = ChainMap(self.settings, dict(caller_namespace()))
        names, matrices = terms.design_matrices(model, self.variables, frames, namespace)
        for matrix in matrices:
            if not np.isfinite(matrix).all():
                finite = np.isfinite(matrix).all(axis=0)
                raise ValueError(
                    f"The covariate {names[int(finite.argmin())]!r} is infinite or undefined in "
                    "some rows. Correct it, or leave those rows out with subset=."
                )
        # With an intercept the origin is free, and a covariate far from zero would look constant.
        origin = np.append(0.0, matrices[0][0, 1:])
        return names, [np.subtract(matrix, origin, order="F") for matrix in matrices]

    def _set_exposure(self, frame: dict[Any, Any], level: int) -> dict[Any, Any]:
        rows = np.full(len(frame[_EXPOSURE]), level)
        return frame | {
            name: _exposure_column(self.exposure_labels, rows) for name in self.exposure_columns
        }

    def _population(self, population: pd.DataFrame) -> dict[Any, Any]:
        if not len(population):
            raise ValueError("The standard population has no rows.")
        frame: dict[Any, Any] = {_EXPOSURE: np.zeros(len(population))}
        for name, ours in self.variables.items():
            if name in self.exposure_columns:
                continue
            if name not in population.columns:
                raise ValueError(
                    f"In the standard population, {unknown_column(name, population.columns)}"
                )
            column = widened(in_numpy_dtype(population[name])).reset_index(drop=True)
            if is_missing(column).any():
                raise ValueError(f"{name!r} has missing values in the standard population.")
            if ours.dtype.kind not in "iufbmM":
                if len(unseen := column[~column.astype(object).isin(ours.unique().tolist())]):
                    raise ValueError(
                        f"{name!r} is {unseen.iloc[0]!r} in the standard population, but never in "
                        "the data, so nothing can be predicted there."
                    )
                column = column.astype(object).astype(ours.dtype)
            frame[name] = column
        return frame


def _exposure_column(labels: pd.Index, codes: Array) -> pd.Series:
    if labels.dtype.kind in "iufb":
        return pd.Series(labels.to_numpy()[codes])
    return pd.Series(pd.Categorical.from_codes(codes, labels.rename(None)))


def keep_covariates(
    sample: Sample, outcome_terms: list[Term], propensity_terms: list[Term] | None
) -> Covariates:
    """Copy what the models need. By default the propensity has the terms free of the exposure."""
    columns, exposure = sample.columns, sample.formula.exposure
    assert columns is not None and exposure is not None
    column_name = expression.wrapped_name(exposure)

    def reads(code: str) -> set[Any]:
        return {source.name for source in expression.sources(code)} & columns.variables.keys()

    def shares_a_variable(code: str) -> bool:
        shared = reads(code) & reads(exposure)
        return any(isinstance(columns.variables[name], pd.Series) for name in shared)

    def renamed(code: str) -> str:
        if column_name is None and terms.same_code(code, exposure):
            return f"C({_EXPOSURE})"
        if column_name is None and shares_a_variable(code):
            raise ValueError(
                f"The covariate {code!r} reads a variable of the exposure "
                f"{exposure!r}, so it cannot "
                "be held fixed while the exposure changes. Make the exposure a column of its own."
            )
        return code

    def free_of_exposure(term: Term) -> bool:
        return not any(_EXPOSURE in code or column_name in reads(code) for code in term)

    outcome_terms = [tuple(map(renamed, term)) for term in outcome_terms]
    if propensity_terms is None:
        # x:age without age still adjusts for age.
        parts = (tuple(c for c in term if free_of_exposure((c,))) for term in outcome_terms)
        propensity_terms = list(dict.fromkeys(filter(None, parts)))
    elif not all(free_of_exposure(tuple(map(renamed, term))) for term in propensity_terms):
        raise ValueError(f"propensity= models the exposure, so it cannot contain {exposure!r}.")

    codes = factor_codes(outcome_terms, propensity_terms)
    for outcome in filter(None, map(expression.wrapped_name, sample.formula.outcome)):
        if any(outcome in reads(code) for code in codes):
            raise ValueError(f"{outcome!r} is the outcome, so it cannot be a covariate too.")
    labels = sample.exposure.levels.values
    exposure_columns = [_EXPOSURE, *filter(None, [column_name])]
    variables = dict.fromkeys(exposure_columns, _exposure_column(labels, sample.exposure.codes))
    for code in codes:
        if (name := expression.plain_name(code)) not in (None, column_name):
            _refuse_disguised_numbers(columns.variables[name], str(name))
        for name in reads(code) - variables.keys():
            variables[name] = _for_patsy(columns.variables[name], str(name), code.startswith("C("))
    mentioned = {name for code in codes for name in expression.names(code, functions=True)}
    settings = _Settings(
        {n: columns.namespace[n] for n in mentioned - variables.keys() if n in columns.namespace}
    )
    return Covariates(
        variables, settings, outcome_terms, propensity_terms, exposure_columns, labels
    )


def population_weights(population: pd.DataFrame, weights: Any) -> Array:
    """Return the size that each row of a standard population stands for."""
    if weights is None:
        return np.ones(len(population))
    if isinstance(weights, str) and weights not in population.columns:
        raise unknown_column(weights, population.columns)
    given = population[weights] if isinstance(weights, str) else weights
    sizes = aligned(given, population.index, "standard_weights=").to_numpy(
        dtype=float, na_value=np.nan
    )
    if not (np.isfinite(sizes).all() and sizes.min() >= 0 and sizes.any()):
        raise ValueError("standard_weights= must be finite, not negative and not all zero.")
    return sizes
