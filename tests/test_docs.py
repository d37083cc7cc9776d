"""The examples in the README and the manual run, and show what they really print."""

import doctest
import re
import shlex
import shutil

import pytest

from tests.support import DATA, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e-\d+)?")


def examples(language):
    return [
        pytest.param(block, id=page.name)
        for page in PAGES
        for block in re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))
    ]


def shows(printed, shown):
    """Equal, but for a last digit that another backend may round otherwise."""
    words = [NUMBER.sub("#", line).split() for line in (printed, shown)]
    numbers = [list(map(float, NUMBER.findall(line))) for line in (printed, shown)]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], abs=2e-4)


@pytest.mark.parametrize("block", examples("console"))
def test_commands(command, block):
    shutil.copy(DATA / "us_macro.csv", ".")
    for example in re.split(r"(?m)^\$ gpu-cusum ", block.replace("\\\n", ""))[1:]:
        line, *shown = example.splitlines()
        status, output, errors = command(*shlex.split(line))
        assert status == 0, errors
        printed = iter(output.splitlines())
        for expected in (text for text in shown if text != "..."):
            assert any(shows(text, expected) for text in printed), output


@pytest.mark.parametrize("block", examples("pycon"))
def test_python(command, block):
    shutil.copy(DATA / "us_macro.csv", ".")
    test = doctest.DocTestParser().get_doctest(block, {}, "example", None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(test)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
