"""The examples in the README and the manual run, and show what they really print."""

import doctest
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import typer

from gpu_cusum._cli.main import application
from tests.support import DATA, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e-\d+)?")


def examples(language):
    return [
        pytest.param(block, id=page.name)
        for page in PAGES
        for block in re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))
    ]


def provide_data():
    """The README is run from a clone, and the manual beside its data files."""
    for folder in (Path(), Path("tests", "data")):
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("us_macro.csv", "us_levels.csv", "ferry.csv"):
            shutil.copy(DATA / name, folder)


def shows(printed, shown):
    """Equal, but for a last digit that another backend may round otherwise."""
    words = [NUMBER.sub("#", line).split() for line in (printed, shown)]
    numbers = [list(map(float, NUMBER.findall(line))) for line in (printed, shown)]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], abs=2e-4)


@pytest.mark.parametrize("block", examples("console"))
@pytest.mark.slow
def test_commands(command, block):
    provide_data()
    for example in re.split(r"(?m)^\$ gpu-cusum ", block.replace("\\\n", ""))[1:]:
        line, *shown = example.splitlines()
        status, output, errors = command(*shlex.split(line))
        assert status == 0, errors
        printed = iter((errors + output).splitlines())
        for expected in (text for text in shown if text != "..."):
            assert any(shows(text, expected) for text in printed), output


@pytest.mark.parametrize("block", examples("pycon"))
@pytest.mark.slow
def test_python(command, block):
    provide_data()
    test = doctest.DocTestParser().get_doctest(block, {}, "example", None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(test)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


COMMANDS = typer.main.get_command(application()).commands


@pytest.mark.parametrize("block", examples("sh"))
def test_commands_that_cannot_run_here_parse(block):
    for line in re.findall(r"(?:gpu-cusum|gpu_cusum|run\.sh) ([^#|\n]+)", block):
        name, *arguments = shlex.split(line)
        assert COMMANDS[name].make_context(name, arguments).params


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_script_option_and_extra_that_is_named_exists(page):
    text = page.read_text("utf-8")
    assert [
        path for path in re.findall(r"\bscripts/[\w/.]+\w", text) if not (ROOT / path).exists()
    ] == []
    scripts = "".join(path.read_text("utf-8") for path in (ROOT / "scripts").rglob("*.py"))
    known = {
        flag
        for own in COMMANDS.values()
        for parameter in own.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
    }
    known |= {"--help", *re.findall(r'add_argument\(\s*"(--[\w-]+)', scripts)}
    assert set(re.findall(r"(?<![\w-])--[a-z][\w-]+", text)) <= known
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert set(re.findall(r"'\.\[(\w+)\]'", text)) <= set(project["optional-dependencies"])
    assert not re.search(r"\{\{|@[A-Z]*@", text), "a figure was left to be filled in"
