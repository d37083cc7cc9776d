"""A message names Python's keyword to a Python user, and the flag to a user of the command."""

import ast
import re

import pytest

import gpu_cusum
from gpu_cusum import InputError, break_test, find_breaks, monitor, nile
from tests.support import ROOT


@pytest.mark.parametrize(
    ("function", "keywords", "line", "keyword", "flag"),
    [
        (monitor, {}, "monitor", "history_end=", "--history-end"),
        (monitor, {"history": 9}, "monitor --history 9", 'errors="normal"', "--errors normal"),
        (find_breaks, {"breaks": 9}, "breaks --breaks 9", "min_segment=", "--min-segment"),
        (find_breaks, {"max_breaks": 0}, "breaks --max-breaks 0", "max_breaks ", "--max-breaks "),
        (break_test, {"process": "chow"}, "test --process chow", "at=", "--at"),
        (break_test, {"sigma": "rns"}, "test --sigma rns", "sigma", "--sigma"),
    ],
)
def test_each_is_told_in_its_own_words(command, function, keywords, line, keyword, flag):
    with pytest.raises(InputError, match=keyword) as refusal:
        function(nile(), **keywords)
    assert "--" not in str(refusal.value)
    status, _, errors = command(f"{line} example:nile --y flow")
    assert (status, flag in errors) == (2, True)


def test_no_message_of_the_library_spells_a_flag_out():
    """Those of compilers and of pip, and the command for a bug report, are no options of a call."""
    spelt = set()
    for path in (ROOT / "gpu_cusum").rglob("*.py"):
        if path.parent.name != "_cli" and path.name != "_errors.py":
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
            texts = (
                n.value for n in nodes if isinstance(n, ast.Constant) and id(n) not in docstrings
            )
            spelt |= {flag for text in texts for flag in re.findall(r"--[a-z][a-z-]*", str(text))}
    of_compilers = {"--std", "--fmad", "--ftz", "--version", "--gpu-architecture"}
    assert spelt == of_compilers | {"--no-cache-dir", "--force-reinstall", "--upgrade", "--format"}


def test_a_misspelt_shared_option_is_refused():
    with pytest.raises(TypeError, match="got an unexpected keyword argument 'lag'"):
        gpu_cusum.find_breaks([1.0] * 30, lag=1)
