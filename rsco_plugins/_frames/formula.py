"""A formula's columns, by formulaic. What it learns is stored as plain values, never as its own."""

import contextlib
import copy
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypedDict, cast

import numpy as np
import scipy

from rsco_plugins import _checks
from rsco_plugins._data.intake import is_frame
from rsco_plugins._frames.fields import Field, Level, fields, missing, plain

if TYPE_CHECKING:
    import formulaic
    import pandas
    from scipy.sparse import csr_array

# A name in backticks, in Q() or bare; or a string, which is matched only to be passed over.
_NAME = re.compile(
    r"""`(?P<ticked>[^`]*)`|\bQ\(\s*(?P<q>["'])(?P<quoted>.*?)(?P=q)\s*\)|"[^"]*"|'[^']*'"""
    r"""|(?<![\w.])(?P<bare>[^\W\d][\w.]*)(?P<call>\s*(\(|=(?!=)))?"""
    r"""|(?P<all>(?<![\w)\].])\.(?![\w.]))"""
)
# formulaic sees columns only under such names, so that none of their own text is read as code.
_ALIAS = re.compile(r"\b_column_(\d+)_")


class StoredFormula(TypedDict):
    """All that a formula needs to make the same columns again.

    Attributes:
        text: With an alias for each of `columns`.
        levels: Of each of those that a term uses, by its place; None for numbers.
        transforms, categories: The knots, centres and levels of each of its factors.
    """

    text: str
    columns: list[str]
    levels: dict[int, list[Level] | None]
    transforms: dict[str, object]
    categories: dict[str, list[Level]]


def learn(
    formula: object, X: object, has_intercept: bool
) -> "tuple[csr_array[np.float64], list[str], StoredFormula]":
    """The table, the names of its columns, and how to make it again."""
    if not isinstance(formula, str):
        raise ValueError(f'formula must be None or a text, such as "age + town"; got {formula!r}.')
    given = _by_name(X)
    text, columns = _aliased(formula, [*given])
    text += "" if has_intercept else " - 1"
    with _readably(text, columns):
        terms = " + ".join(map(str, _parsed(text)))
    levels: dict[int, list[Level] | None] = {}
    for at in dict.fromkeys(map(int, _ALIAS.findall(terms))):
        field, in_c = given[columns[at]], re.search(rf"\bC\(_column_{at}_[,)]", terms)
        levels[at] = [False, True] if field.is_boolean else field.find_levels(bool(in_c))
    stored = StoredFormula(text=text, columns=columns, levels=levels, transforms={}, categories={})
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


def apply(stored: StoredFormula, X: object, names: Sequence[str]) -> "csr_array[np.float64]":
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
        if name or (match["bare"] in available and not match["call"]):
            return alias(name or match["bare"])
        owner, dot, _ = (match["bare"] or "").partition(".")  # As in age.clip(0).
        return alias(owner) + match[0][len(owner) :] if dot and owner in available else match[0]

    return _NAME.sub(replaced, formula), [*used]


def _data(stored: StoredFormula, given: Mapping[str, Field]) -> "pandas.DataFrame":
    """Each column has the type that it had in the fit. Integers could overflow, so are floats."""
    import pandas

    data = pandas.DataFrame(index=range(len(next(iter(given.values())).series)))
    for at, levels in stored["levels"].items():
        if (field := given.get(name := stored["columns"][at])) is None:
            raise ValueError(f"The formula names the column {name!r}, which X lacks.")
        if levels is None:
            values = field.numbers()
        elif [*map(repr, levels)] == ["False", "True"]:
            values = field.codes(levels).astype(bool)
        else:
            values = pandas.Categorical.from_codes(field.codes(levels), levels, ordered=True)
        data[f"_column_{at}_"] = values
    return data


@contextlib.contextmanager
def _readably(text: str, columns: Sequence[str]) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        yield
    except (FormulaicError, SyntaxError) as error:
        message = f"The formula {text!r} cannot be read: {error}"
        raise ValueError(_named(message, columns)) from error
    except DataMismatchWarning as warning:
        values = re.sub(
            r"np\.\w+\((.*?)\)", r"\1", str(warning).partition("{")[2].rpartition("}")[0]
        )
        raise ValueError(
            f"{_named(text, columns)} meets levels that it does not know: {values}."
        ) from None


def _named(text: str, columns: Sequence[str]) -> str:
    """With the columns' own names, and whole levels as whole numbers."""
    text = re.sub(r"(\[(?:[A-Z]\.)?-?\d+)\.0\]", r"\1]", text)
    return _ALIAS.sub(lambda alias: columns[int(alias[1])], text)


def _parsed(text: str) -> "formulaic.SimpleFormula":
    import formulaic

    if not isinstance(formula := formulaic.Formula(text), formulaic.SimpleFormula):
        raise ValueError("formula must be a right-hand side alone, without ~ or |; fit takes y.")
    return formula


def _table(
    stored: StoredFormula, X: object, data: "pandas.DataFrame"
) -> "tuple[csr_array[np.float64], list[str], formulaic.ModelSpec]":
    from formulaic.errors import DataMismatchWarning

    with _readably(stored["text"], columns := stored["columns"]):
        try:
            matrix = _evaluated(stored["text"], stored, data)
        except DataMismatchWarning:
            for factor in stored["categories"]:  # Only to name the one at fault.
                with _readably(factor, columns):
                    _evaluated(factor, stored, data)
            raise
    spec = cast("formulaic.ModelSpec", matrix.model_spec)
    kept = [at for term, places in spec.term_indices.items() if term != "1" for at in places]
    names = [_named(spec.column_names[at], columns) for at in kept]
    table = scipy.sparse.csr_array(matrix.__wrapped__, dtype=np.float64)[:, kept]
    entries = table.tocoo()
    for at in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        raise missing(X, names[entries.col[at]], entries.row[at], entries.data[at])
    return table, names, spec


def _evaluated(
    text: str, stored: StoredFormula, data: "pandas.DataFrame"
) -> "formulaic.ModelMatrix[csr_array[np.float64]]":
    import formulaic
    from formulaic.errors import DataMismatchWarning
    from formulaic.parser.types import Factor
    from formulaic.transforms import basis_spline, stateful_transform

    def bs(x: object, *arguments: object, _state: object = None, **options: object) -> object:
        """formulaic's refuses a value beyond its knots, as nearly every fold of a search has."""
        spline = cast(Callable[..., object], basis_spline)
        return spline(x, *arguments, _state=_state, **{"extrapolation": "extend", **options})

    spec = formulaic.ModelSpec(
        formula=_parsed(text),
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
