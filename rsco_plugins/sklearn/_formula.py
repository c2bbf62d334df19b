"""A formula's columns, by formulaic. What it learns is stored as plain values, never as its own."""

import copy
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, TypedDict, cast

import numpy as np
import scipy

from rsco_plugins import _checks
from rsco_plugins._data.intake import is_frame
from rsco_plugins.sklearn._frames import Field, Level, fields, missing, plain

if TYPE_CHECKING:
    import formulaic
    import pandas
    from scipy.sparse import csr_array

# A name in backticks, in Q() or bare; or a string, which is matched only to be passed over.
_NAME = re.compile(
    r"""`(?P<ticked>[^`]*)`|\bQ\(\s*(?P<q>["'])(?P<quoted>.*?)(?P=q)\s*\)|"[^"]*"|'[^']*'"""
    r"""|(?<![\w.])(?P<bare>[^\W\d]\w*)\b(?!\s*(\(|=(?!=)))|(?P<all>(?<![\w)\].])\.(?![\w.]))"""
)
# formulaic sees columns only under such names, so that none of their own text is read as code.
_ALIAS = re.compile(r"\b_column_(\d+)_")


class Stored(TypedDict):
    """All that a formula needs to make the same columns again.

    Attributes:
        text: With an alias for each of `columns`.
        levels: Of each of those, or None for numbers.
        transforms, categories: The knots, centres and levels of each of its factors.
    """

    text: str
    columns: list[str]
    levels: list[list[Level] | None]
    transforms: dict[str, object]
    categories: dict[str, list[Level]]


def learn(
    formula: object, X: object, has_intercept: bool
) -> "tuple[csr_array[np.float64], list[str], Stored]":
    """The table, the names of its columns, and how to make it again."""
    if not isinstance(formula, str):
        raise ValueError(f'formula must be None or a text, such as "age + town"; got {formula!r}.')
    given = _by_name(X)
    text, columns = _aliased(formula, [*given])
    levels = [
        given[name].find_levels(is_declared=bool(re.search(rf"\bC\(\s*_column_{at}_\s*[,)]", text)))
        for at, name in enumerate(columns)
    ]
    text += "" if has_intercept else " - 1"
    stored = Stored(text=text, columns=columns, levels=levels, transforms={}, categories={})
    table, names, spec = _table(stored, X, _data(stored, given))
    if has_intercept and "1" not in map(str, spec.terms):
        raise ValueError(f"The formula {formula!r} has no intercept, so set fit_intercept=False.")
    if not names:
        raise ValueError(f"The formula {formula!r} has no term beside the intercept.")
    stored["transforms"] = cast(dict[str, object], _plainly(spec.transform_state))
    stored["categories"] = {
        factor: [*map(plain, state["categories"])]
        for factor, (_, state) in spec.encoder_state.items()
        if "categories" in state
    }
    return table, names, stored


def apply(stored: Stored, X: object, names: Sequence[str]) -> "csr_array[np.float64]":
    table, found, spec = _table(stored, X, _data(stored, _by_name(X)))
    # Or it has not recognized what was stored, and has learnt new knots from these rows.
    if len(found) != len(names) or spec.transform_state.keys() != stored["transforms"].keys():
        raise ValueError("This formulaic reads the model's formula differently. Fit it again.")
    return table


def _by_name(X: object) -> dict[str, Field]:
    _checks.require_extra("formula=", "formulaic", package="formulaic", extra="formula")
    if not is_frame(X):
        raise ValueError(f"A formula needs a data frame as X; got {type(X).__name__}.")
    return {field.name: field for field in fields(X)}


def _aliased(formula: str, available: Sequence[str]) -> tuple[str, list[str]]:
    """The formula with aliases, and the columns that they stand for."""
    used: dict[str, int] = {}

    def alias(name: str) -> str:
        return f"_column_{used.setdefault(name, len(used))}_"

    def replaced(match: re.Match[str]) -> str:
        if match["all"]:
            return f"({' + '.join(map(alias, available))})"
        name = match["ticked"] or match["quoted"]
        if name and name not in available:
            raise ValueError(f"The formula names the column {name!r}, which X lacks.")
        return alias(name) if (name := name or match["bare"]) in available else match[0]

    return _NAME.sub(replaced, formula), [*used]


def _data(stored: Stored, given: Mapping[str, Field]) -> "pandas.DataFrame":
    import pandas

    data = pandas.DataFrame(index=range(max((len(f.series) for f in given.values()), default=0)))
    for at, (name, levels) in enumerate(zip(stored["columns"], stored["levels"], strict=True)):
        if name not in given:
            raise ValueError(f"The formula names the column {name!r}, which X lacks.")
        if levels is not None:
            values = pandas.Categorical.from_codes(given[name].codes(levels), levels)
        else:
            values, dtype = given[name].numbers(), given[name].series.dtype
            # So that levels keep their names; and wide, so that a square does not overflow.
            values = values.astype(
                bool if dtype.is_boolean() else int if dtype.is_integer() else float
            )
        data[f"_column_{at}_"] = values
    return data


def _table(
    stored: Stored, X: object, data: "pandas.DataFrame"
) -> "tuple[csr_array[np.float64], list[str], formulaic.ModelSpec]":
    from formulaic.errors import DataMismatchWarning, FormulaicError

    def named(text: object) -> str:
        return _ALIAS.sub(lambda alias: stored["columns"][int(alias[1])], str(text))

    try:
        matrix = _evaluated(stored["text"], stored, data)
    except DataMismatchWarning:
        for factor in stored["categories"]:
            try:
                _evaluated(factor, stored, data)
            except DataMismatchWarning as warning:
                values = str(warning).partition("{")[2].rpartition("}")[0]
                raise ValueError(
                    f"{named(factor)} has levels that the fit has not seen: {values}."
                ) from None
        raise
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"The formula {named(stored['text'])!r} cannot be read: {named(error)}"
        ) from error
    spec = cast("formulaic.ModelSpec", matrix.model_spec)
    kept = [at for term, places in spec.term_indices.items() if term != "1" for at in places]
    names = [named(spec.column_names[at]) for at in kept]
    table = scipy.sparse.csr_array(matrix.__wrapped__, dtype=np.float64)[:, kept]
    entries = table.tocoo()
    for at in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        raise missing(X, names[entries.col[at]], entries.row[at], entries.data[at])
    return table, names, spec


def _evaluated(
    text: str, stored: Stored, data: "pandas.DataFrame"
) -> "formulaic.ModelMatrix[csr_array[np.float64]]":
    import formulaic
    from formulaic.errors import DataMismatchWarning
    from formulaic.parser.types import Factor
    from formulaic.transforms import basis_spline, stateful_transform

    def bs(x: object, *arguments: object, _state: object = None, **options: object) -> object:
        """formulaic's refuses a value beyond its knots, as nearly every fold of a search has."""
        spline = cast(Callable[..., object], basis_spline)
        return spline(x, *arguments, _state=_state, **{"extrapolation": "extend", **options})

    if not isinstance(formula := formulaic.Formula(text), formulaic.SimpleFormula):
        raise ValueError("formula must be a right-hand side alone, without ~ or |; fit takes y.")
    spec = formulaic.ModelSpec(
        formula=formula,
        output="sparse",
        na_action="ignore",  # Our own check names the row and the column.
        transform_state=copy.deepcopy(stored["transforms"]),
        encoder_state={
            factor: (Factor.Kind.CATEGORICAL, {"categories": levels})
            for factor, levels in stored["categories"].items()
        },
    )
    strictly = warnings.catch_warnings(action="error", category=DataMismatchWarning)
    with strictly, np.errstate(all="ignore"):
        return spec.get_model_matrix(data, context={"bs": stateful_transform(bs)})


def _plainly(state: object) -> object:
    if isinstance(state, Mapping):
        return {key: _plainly(value) for key, value in state.items()}
    if isinstance(state, list | tuple):
        return [*map(_plainly, state)]
    return np.asarray(state) if np.ndim(cast(float, state)) else state
