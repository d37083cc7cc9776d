"""Rewrites a formula so that formulaic gives it the meaning that an R or Stata user expects.

Columns get stand-in names, so that none can be taken for a function, or for the intercept.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

from gpu_cusum._errors import InputError

_TOKEN = re.compile(
    r"""Q\(\s*(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\s*\)|`(?P<ticked>[^`]*)`|"[^"]*"|'[^']*'"""
    r"""|\b(?P<operator>[LDFS])\((?P<first>\d+)/(?P<last>\d+)\)\.(?P<ranged>[\w.]+)"""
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
