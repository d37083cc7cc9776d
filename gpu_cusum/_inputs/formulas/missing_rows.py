"""A row that is missing in a term's input is missing in the term.

Arithmetic passes NaN on by itself, but a comparison turns it into False, and a category into the
reference level. So the missing rows are traced through each expression, with its lags.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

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
