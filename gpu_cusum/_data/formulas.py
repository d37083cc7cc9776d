"""Formulas such as "y ~ x + lag(y)" are rewritten for formulaic, and evaluated."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Floats
from gpu_cusum._data.frames import dates_as_regressor, floats, holds_dates, refuse_many_levels
from gpu_cusum._errors import InputError, one_line, suggestion
from gpu_cusum._models.design import INTERCEPT

# Rewrites a formula so that formulaic gives it the meaning that an R or Stata user expects. Columns
# get stand-in names, so that none can be taken for a function, or for the intercept.

_TOKEN = re.compile(
    r"""Q\(\s*(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\s*\)|`(?P<ticked>[^`]*)`|"[^"]*"|'[^']*'"""
    r"""|\b(?P<operator>(?:[LDFS]\d*\.?)*[LDFS])\((?P<first>\d+)/(?P<last>\d+)\)\.(?P<ranged>[\w.]+)"""
    r"""|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?P<name>\.?[^\W\d]\w*(?:\.\w+)*)(?P<next>(?=\s*(?:\(|=(?!=))))?"""
    r"""|\*\*|.""",
    re.DOTALL,
)
_STATA = re.compile(r"((?:[ldfs]\d*)+|i|c)\.(.+)", re.IGNORECASE)
_STAND_IN = re.compile(r"_v(\d+)_")
_OPENING, _CLOSING = "([{", ")]}"


class FormulaText(str):
    """Text that is known to be a formula, and not the name of a column."""


def _stata(operators: str, inner: str) -> str:
    if operators.lower() in "ic":
        return f"C({inner})" if operators.lower() == "i" else inner
    for letter, digits in reversed(re.findall(r"([A-Z])(\d*)", operators.upper())):
        count = int(digits or 1)
        if letter == "D":
            inner = "diff(" * min(count, 9) + inner + ")" * min(count, 9)
        else:
            offset = -count if letter == "F" else count
            inner = f"{'diff' if letter == 'S' else 'lag'}({inner}{f', {offset}' * (offset != 1)})"
    return inner


def mentioned_names(formula: str) -> list[str]:
    """All that could be names of columns, which help to find a file's header."""
    mentioned = []
    for token in _TOKEN.finditer(formula):
        parts = (token["name"] or token["ranged"] or "").split(".")
        mentioned += [token["quoted"], token["ticked"]]
        if len(parts) > 1 or token["next"] is None:
            mentioned += [".".join(parts), ".".join(parts[:-1]), ".".join(parts[1:])]
    return list(dict.fromkeys(filter(None, mentioned)))


def _outermost(text: str) -> str:
    """Blanks out all that is inside brackets."""
    depth, kept = 0, []
    for character in text:
        depth -= character in _CLOSING
        kept.append(character if depth <= 0 else " ")
        depth += character in _OPENING
    return "".join(kept)


@dataclass
class Rewritten:
    original: str
    is_column: Callable[[str], bool]
    columns: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    left: str = ""
    right: str = ""

    def stand_in(self, name: str) -> str:
        if name not in self.columns:
            self.columns.append(name)
        return f"_v{self.columns.index(name)}_"

    @property
    def both(self) -> str:
        return f"{self.left} ~ {self.right}"

    @property
    def looks_back(self) -> bool:
        return bool(_LOOKS_BACK.search(self.both))

    def shown(self, text: str) -> str:
        return _STAND_IN.sub(lambda match: self.columns[int(match[1])], text)

    def used_in(self, text: str) -> set[str]:
        return {self.columns[int(number)] for number in _STAND_IN.findall(text)}

    def _name(self, name: str, *, called: bool) -> str:
        """The longest start of a dotted name that is a column. What follows is its methods."""
        parts = name.split(".")
        for size in range(len(parts) - called, 0, -1):
            if self.is_column(column := ".".join(parts[:size])) and not (
                size < len(parts) and column == "np"
            ):
                stata = size < len(parts) and not called and _STATA.fullmatch(name)
                if not (stata and self.is_column(stata[2])):
                    return ".".join([self.stand_in(column), *parts[size:]])
        if not called and (stata := _STATA.fullmatch(name)):
            return _stata(stata[1], self._name(stata[2], called=False))
        if (
            parts[0]
            and parts[0] not in ("np", "contr", "True", "False", "None", "pi")
            and len(parts) > called
        ):
            self.unknown.append(".".join(parts[: len(parts) - called]))
        return name

    def _token(self, token: re.Match[str]) -> str:
        if (name := token["ticked"] or token["quoted"]) is not None:
            self.unknown += [name] * (not self.is_column(name))
            return self.stand_in(name) if self.is_column(name) else token[0]
        if token["ranged"]:
            inner = self._name(token["ranged"], called=False)
            counts = range(int(token["first"]), min(int(token["last"]), 999) + 1)
            return f"({' + '.join(_stata(f'{token[4]}{count}', inner) for count in counts)})"
        return (
            self._name(token["name"], called=token["next"] is not None)
            if token["name"]
            else token[0]
        )

    def _refuse_power(self, before: str, exponent: str) -> None:
        """Outside I(), a power crosses a sum of terms with itself, and does nothing to one term."""
        base = before[max(map(_outermost(before).rfind, "+-:*~")) + 1 :].strip()
        if not (base.startswith("(") and re.search(r"[+.*]", _outermost(base[1:-1]))):
            base, power = self.shown(base), re.match(r"\s*([\d.]*)", exponent)[1] or "2"  # type: ignore[index]
            raise InputError(
                f"in a formula, {base}^{power} is no power, and would be dropped: write "
                f"I({base}^{power})"
            )

    def translate(self) -> str:
        text, calls = "", []
        for token in _TOKEN.finditer(self.original):
            piece = self._token(token)
            if piece in _OPENING:
                calls.append(piece != "(" or bool(re.search(r"[\w)\]]\s*$", text)))
            elif piece in _CLOSING and calls:
                calls.pop()
            elif piece in ("^", "**"):
                piece = "**"
                if "~" in text and not any(calls):
                    self._refuse_power(text, self.original[token.end() :])
            text += piece
        return text

    def check_right(self) -> None:
        terms = self.split_terms()
        for _, term in terms:
            factors = [part.strip() for part in re.split(r"[*:]", term)]
            if len(factors) == 2 and factors[0] == factors[1] != "":
                name = self.shown(factors[0])
                raise InputError(
                    f"in a formula, {self.shown(term)} is just {name}: write I({name}^2)"
                )
        if all(re.fullmatch(r"\w+", term) for _, term in terms):
            for sign, term in terms:
                if sign == "-" and ("+", term) not in terms and not term.isdecimal():
                    raise InputError(
                        f"in a formula, - {self.shown(term)} removes a term that is not there: "
                        f"for a difference, write I({self.shown(terms[0][1])} - {self.shown(term)})"
                    )

    def split_terms(self) -> list[tuple[str, str]]:
        text = f"+{self.right}"
        cuts = [match.start() for match in re.finditer(r"[+-]", _outermost(text))]
        terms = ((text[a], text[a + 1 : b].strip()) for a, b in pairwise([*cuts, len(text)]))
        return [(sign, term) for sign, term in terms if term]


def rewrite(
    formula: str, is_column: Callable[[str], bool], others: Callable[[set[str]], list[str]]
) -> Rewritten:
    """`others` gives the columns that a dot stands for, beside those on the left."""
    rewritten = Rewritten(formula, is_column)
    left, tilde, rewritten.right = (part.strip() for part in rewritten.translate().partition("~"))
    if not (left and tilde and rewritten.right) or re.search(
        r"[~|]", _outermost(left + rewritten.right)
    ):
        raise InputError(f"the formula {formula!r} must have the form 'y ~ x1 + x2'")
    while left.startswith("(") and _outermost(left).replace(" ", "") == "()":
        left = left[1:-1].strip()
    # On the left, + lists series. Any other operator is arithmetic, as in R.
    rewritten.left = f"I({left})" if re.search(r"[-*/%]|\+\s*[\d.]|^\d", _outermost(left)) else left
    rewritten.check_right()
    dot = re.compile(r"""(?<![\w)\]"'])\.(?![\w"'])""")
    if dot.search(rewritten.right):
        rest = " + ".join(map(rewritten.stand_in, others(rewritten.used_in(left))))
        rewritten.right = dot.sub(f"({rest or 1})", rewritten.right)
    return rewritten


# A row that is missing in a term's input is missing in the term. Arithmetic passes NaN on by
# itself, but a comparison turns it into False, and a category into the reference level. So the
# missing rows are traced through each expression, with its lags.

Flags = np.typing.NDArray[np.bool_]
# A term that speaks of missing values deals with them itself.
_DELIBERATE = re.compile(
    r"\b(is(na|null|nan|finite)|not(na|null)|fillna|nan_to_num|[bf]fill|interp\w*)\("
)
_OVER_ROWS = re.compile(r"\b(rolling|ewm|expanding|pct_change|cum\w+|roll)\(")


class _Tracer:
    def __init__(self, data: pd.DataFrame, context: Mapping[str, Any]) -> None:
        self._data, self._names = data, {**context, **{str(n): c for n, c in data.items()}}

    def _value(self, node: ast.expr) -> Any:
        """None for what only formulaic can evaluate, such as a spline."""
        try:
            with np.errstate(all="ignore"):
                return eval(compile(ast.Expression(node), "formula", "eval"), dict(self._names))
        except Exception:
            return None

    def _of_call(self, call: ast.Call) -> Flags | None:
        """None unless the call takes its values from other rows."""
        is_method = isinstance(call.func, ast.Attribute)
        name = getattr(call.func, "attr", getattr(call.func, "id", ""))
        arguments = [call.func.value] if isinstance(call.func, ast.Attribute) else []
        arguments += [*call.args, *(keyword.value for keyword in call.keywords)]
        if name in ("lag", "shift", "diff") and arguments:
            inner = self.missing(arguments[0])
            offset = self._value(arguments[1]) if arguments[1:] else 1
            if isinstance(offset, int):
                fills = any(keyword.arg == "fill_value" for keyword in call.keywords)
                shifted = pd.Series(inner).shift(offset, fill_value=not fills).to_numpy(bool)
                return shifted | inner if name == "diff" else shifted
        value = self._value(call)
        if np.isscalar(value):
            return np.zeros(len(self._data), bool)
        is_column = isinstance(value, pd.Series | np.ndarray) and value.shape == (len(self._data),)
        if is_method and is_column and _OVER_ROWS.search(ast.unparse(call)):
            return np.asarray(pd.isna(value))
        return None

    def missing(self, node: ast.AST) -> Flags:
        if isinstance(node, ast.Name) and node.id in self._data:
            return self._data[node.id].isna().to_numpy()
        if isinstance(node, ast.Call) and (traced := self._of_call(node)) is not None:
            return traced
        missing = np.zeros(len(self._data), bool)
        for child in ast.iter_child_nodes(node):
            missing |= self.missing(child)
        return missing


def mark_missing(values: Any, spec: Any, data: pd.DataFrame, context: Mapping[str, Any]) -> None:
    """Put NaN in one side's [row, column] values. `spec` is formulaic's record of that side."""
    tracer = _Tracer(data, context)
    for term, columns in spec.term_indices.items():
        for factor in term.factors:
            if not _DELIBERATE.search(factor.expr):
                rows = tracer.missing(ast.parse(factor.expr.strip(), mode="eval"))
                values[np.ix_(np.flatnonzero(rows), columns)] = np.nan


# Formulas such as "y ~ x1 + log(x2)" are evaluated by way of formulaic. The rows are already in
# time order, so that lags and differences are right. Terms that are made from the past of y are
# noted, for the simulated paths to rebuild.

_LOOKS_BACK = re.compile(r"\b(lag|shift|diff|rolling|ewm|expanding|pct_change|cum\w+|roll)\(")
_LOOKS_AHEAD = re.compile(
    r"\b(bs|cr|cc|cs|rank|quantile|bfill|interpolate|roll)\(|\b(?:lag|shift)\([^()]*-\s*\d+\)"
    r"|(?:_v\d+_|np)\.(?:mean|std|var|median|min|max|sum)\(|center=True"
)
_PLAIN = ("exp", "abs", "sin", "cos", "pi")
_SCALINGS = ("center", "scale", "standardize")
# Each function, and the least number that it is defined above.
_PARTIAL = {"log": 0, "log2": 0, "log10": 0, "log1p": -1, "sqrt": -1e-300}


class Sides(NamedTuple):
    """Every row is kept, with NaN where a value is missing."""

    left: pd.DataFrame
    right: pd.DataFrame
    made_from_y: dict[str, tuple[str, ...]]
    looks_ahead: str | None  # a function that makes a row's value from later rows


class _Functions:
    """What a formula may call. It notes where a function has no value, or gives `filler` there."""

    def __init__(self, filler: float | None = None) -> None:
        self._filler = filler
        self.faults: list[tuple[str, float, int]] = []

    def _partial(self, name: str) -> Callable[[Any], Any]:
        def call(x: Any) -> Any:
            if (outside := np.asarray(x <= _PARTIAL[name])).any():
                row = int(outside.argmax())
                self.faults.append((name, float(np.ravel(x)[row]), row))
                x = x if self._filler is None else x + outside * (self._filler - x)
            return getattr(np, name)(x)

        return call

    def __getattr__(self, name: str) -> Any:
        return self._partial(name) if name in _PARTIAL else getattr(np, name)

    def context(self) -> dict[str, Any]:
        functions = {name: getattr(self, name) for name in (*_PLAIN, *_PARTIAL)}
        return functions | {
            "np": self,
            "ln": functions["log"],
            "lag": _lag,
            "diff": _diff,
            "C": _levels,
            "factor": _levels,
            **{name: partial(_on_known_rows, name) for name in _SCALINGS},
        }


def _lag(x: Any, offset: int = 1) -> Any:
    return pd.Series(x).shift(offset)


def _diff(x: Any, offset: int = 1) -> Any:
    return pd.Series(x).diff(offset)


def _on_known_rows(name: str, x: Any, *arguments: Any, **options: Any) -> Any:
    """One missing value would make the mean, and so every row, missing."""
    from formulaic.transforms import TRANSFORMS

    values = np.array(x, float)
    known = ~np.isnan(values)
    values[known] = TRANSFORMS[name](values[known], *arguments, **options)
    return pd.Series(values)


def _levels(x: Any, *arguments: Any, **options: Any) -> Any:
    from formulaic.transforms import C

    x = pd.Series(x)
    refuse_many_levels(x, str(x.name or "C()"))
    whole = x.dtype.kind == "f" and (x.dropna() % 1 == 0).all()
    return C(x.astype("Int64").astype("category") if whole else x, *arguments, **options)


def _prepared(column: "pd.Series[Any]", name: str, *, on_left: bool) -> "pd.Series[Any]":
    """Floats, since powers of integers overflow; or else categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if not on_left:
            refuse_many_levels(column, name)
            return column.cat.remove_unused_categories()
        column = column.astype(object)
    kind = pd.api.types.infer_dtype(column)
    if kind in ("string", "mixed"):
        refuse_many_levels(column, name)
        return column.astype(object).where(column.notna(), None)
    if kind.startswith(("date", "period", "time")):
        return column
    return pd.Series(floats(column, repr(name)), column.index)


def _matrices(
    text: Rewritten, data: pd.DataFrame, functions: _Functions, *, intercept: bool
) -> Any:
    from formulaic import Formula

    try:
        parsed = Formula(f"{text.left} ~ {text.right}{' - 1' * (not intercept)}")
    except Exception as error:
        cause = text.shown(str(error).strip().partition("\n")[0])
        raise InputError(f"the formula {text.original!r} does not parse: {cause}") from None
    try:
        with np.errstate(all="ignore"):
            sides = parsed.get_model_matrix(data, context=functions.context(), na_action="ignore")
            return sides, [side.to_numpy(float, copy=True) for side in sides]
    except Exception as error:
        if isinstance(error.__cause__, InputError):
            raise InputError(text.shown(str(error.__cause__))) from None
        raise _Unevaluated(text.shown(one_line(error))) from None


class _Unevaluated(Exception):
    pass


def _refuse_undefined(
    text: Rewritten,
    data: pd.DataFrame,
    faults: Any,
    values: Floats,
    place: Callable[[int], str],
    *,
    intercept: bool,
) -> None:
    """A function with no value matters only where that reaches the result."""
    if faults:
        filled = np.hstack(_matrices(text, data, _Functions(filler=1), intercept=intercept)[1])
        if filled.shape != values.shape or (np.isfinite(filled) & ~np.isfinite(values)).any():
            name, value, row = faults[0]
            kind = "zero" if value == 0 else f"a negative number, {value:g},"
            raise InputError(f"the formula takes the {name} of {kind} at {place(row)}")
    invalid = np.isnan(values).any(axis=1) & data.notna().all(axis=1).to_numpy()
    if invalid.any() and not _LOOKS_BACK.search(text.both) and "nan" not in text.both:
        raise InputError(
            f"the formula has no value at {place(int(invalid.argmax()))}, though none of its "
            "columns is missing there: look for 0/0, or the root of a negative number"
        )


def evaluate_formula(
    text: Rewritten,
    columns: pd.DataFrame,
    known: Sequence[str],
    place: Callable[[int], str],
    *,
    intercept: bool,
) -> Sides:
    """`columns` has the formula's columns in time order, and `known` the names of all there are."""
    on_left, functions = text.used_in(text.left), _Functions()
    data = pd.DataFrame(
        {
            text.stand_in(name): _prepared(columns[name], name, on_left=name in on_left)
            for name in text.columns
        },
        columns.index,
    ).reset_index(drop=True)
    try:
        sides, (left, right) = _matrices(text, data, functions, intercept=intercept)
    except _Unevaluated as failure:
        for name in text.unknown:
            raise InputError(
                f"the formula's {name!r} is no column: {suggestion(name, known)}"
            ) from None
        for name in text.columns:
            if holds_dates(columns[name]):
                raise dates_as_regressor(name) from None
        raise InputError(f"the formula {text.original!r} cannot be evaluated: {failure}") from None
    if any(kind.value == "categorical" for kind, _ in sides.lhs.model_spec.encoder_state.values()):
        raise InputError(f"the left side of {text.original!r} must be numbers, but holds text")
    _refuse_undefined(
        text, data, functions.faults, np.hstack([left, right]), place, intercept=intercept
    )
    for values, side in ((left, sides.lhs), (right, sides.rhs)):
        mark_missing(values, side.model_spec, data, _Functions().context())
    y_terms, x_terms = list(sides.lhs.columns), list(sides.rhs.columns)
    wrapped = not text.original.lstrip().startswith("I(") and text.left.startswith("I(")
    y_names = [text.shown(term[2:-1] if wrapped else term) for term in y_terms]
    x_names = [INTERCEPT if term == "Intercept" else text.shown(term) for term in x_terms]
    ahead = _LOOKS_AHEAD.search(f"{text.left} {text.right}")
    return Sides(
        left=pd.DataFrame(left, columns=y_names),
        right=pd.DataFrame(right, columns=x_names),
        made_from_y={
            name: tuple(
                shown
                for shown, term in zip(x_names, x_terms, strict=True)
                if text.used_in(term) & text.used_in(y_term) and _LOOKS_BACK.search(term)
            )
            for name, y_term in zip(y_names, y_terms, strict=True)
        },
        looks_ahead=ahead and text.shown(ahead[0]).removesuffix("("),
    )
