"""A formula's columns, by formulaic. What it learns is stored as plain values, never as its own."""

import contextlib
import copy
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NotRequired, TypeAlias, TypedDict, cast

import numpy as np
import scipy

from rsco_plugins import _checks
from rsco_plugins._data.intake import is_frame
from rsco_plugins._data.rows import Block, compact
from rsco_plugins._frames.fields import Field, Level, fields, missing, of_each, plain
from rsco_plugins._statistics import Mask

if TYPE_CHECKING:
    import formulaic
    import pandas
    from scipy.sparse import csr_array

# For each column, the rows whose cell only stands in for a blank.
Blanks: TypeAlias = Mapping[str, Mask] | None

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
        spare: Declared levels that no row had. A penalty gives them the first one's effect.
    """

    text: str
    columns: list[str]
    levels: dict[int, list[Level] | None]
    transforms: dict[str, object]
    categories: dict[str, list[Level]]
    spare: NotRequired[dict[int, list[Level]]]


def learn(
    formula: object, X: object, has_intercept: bool, is_penalized: bool, blanks: Blanks = None
) -> tuple[Block, list[str], StoredFormula]:
    """The table, the names of its columns, and how to make it again."""
    given, (text, columns, used) = _by_name(X), _read(formula, X, has_intercept)

    def levels_of(field: Field) -> list[Level] | None:
        if field.is_boolean:
            return [False, True]
        return field.find_levels(used[field.name]) or field.numbers()[:0].tolist() or None

    found = of_each((given[name] for name in used), levels_of)
    levels = dict(zip(map(columns.index, used), found, strict=True))
    stored = StoredFormula(text=text, columns=columns, levels=levels, transforms={}, categories={})
    if is_penalized:
        stored["spare"] = {at: given[columns[at]].lacking(own) for at, own in levels.items() if own}
    table, names, spec = _table(stored, X, _data(stored, X))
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
    return _blanked(table, spec, columns, blanks), names, stored


def named_columns(formula: object, X: object) -> dict[str, bool]:
    """Those that its terms use, and whether it says that each holds levels."""
    return _read(formula, X, has_intercept=True)[2]


def quoted_texts(formula: str) -> list[str]:
    return [match[0][1:-1] for match in _NAME.finditer(formula) if match[0][0] in "\"'"]


def used_fields(stored: StoredFormula, X: object) -> list[Field]:
    return fields_named(X, [stored["columns"][at] for at in stored["levels"]])


def fields_named(X: object, names: Sequence[str]) -> list[Field]:
    given = _by_name(X)
    for name in (name for name in names if name not in given):
        raise ValueError(f"The formula names the column {name!r}, which X lacks.")
    return [given[name] for name in names]


def apply(stored: StoredFormula, X: object, names: Sequence[str], blanks: Blanks = None) -> Block:
    table, found, spec = _table(stored, X, _data(stored, X))
    # Or it has not recognized what was stored, and has learnt new knots from these rows.
    if len(found) != len(names) or spec.transform_state.keys() != stored["transforms"].keys():
        raise ValueError("This formulaic reads the model's formula differently. Fit it again.")
    return _blanked(table, spec, stored["columns"], blanks)


def _read(
    formula: object, X: object, has_intercept: bool
) -> tuple[str, list[str], dict[str, bool]]:
    """Its text with aliases, the columns that those stand for, and its `named_columns`."""
    if not isinstance(formula, str):
        raise ValueError(f'formula must be None or a text, such as "age + town"; got {formula!r}.')
    text, columns = _aliased(formula, [*_by_name(X)])
    text += "" if has_intercept else " - 1"
    with _readably(text, columns):
        terms = " + ".join(map(str, _parsed(text)))
    places = map(int, _ALIAS.findall(terms))
    used = {columns[at]: bool(re.search(rf"\bC\(_column_{at}_[,)]", terms)) for at in places}
    return text, columns, used


def _blanked(
    table: "csr_array[np.float64]",
    spec: "formulaic.ModelSpec",
    columns: Sequence[str],
    blanks: Blanks,
) -> Block:
    """A term is NaN where any of its columns is blank."""
    if blanks is None:
        return compact(table)
    cells, first = table.toarray(), 0
    for term, places in spec.term_indices.items():
        for at in map(int, _ALIAS.findall(str(term))):
            cells[blanks[columns[at]], first : first + len(places)] = np.nan
        first += len(places) * (term != "1")
    return cells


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


def _data(stored: StoredFormula, X: object) -> "pandas.DataFrame":
    """Each column has the type that it had in the fit. Integers could overflow, so are floats."""
    import pandas

    def values_of(field: Field) -> object:
        if (levels := stored["levels"][at := stored["columns"].index(field.name)]) is None:
            return field.numbers()
        codes = field.codes(levels, stored.get("spare", {}).get(at, ())).clip(0)
        if [*map(repr, levels)] == ["False", "True"]:
            return codes.astype(bool)
        return pandas.Categorical.from_codes(codes, levels, ordered=True)

    found = zip(stored["levels"], of_each(used_fields(stored, X), values_of), strict=True)
    rows = range(len(fields(X)[0].series))
    return pandas.DataFrame({f"_column_{at}_": values for at, values in found}, index=rows)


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
