"""The README and the manual.

A page's `python` and `sh` fences run in order, in one namespace and an empty folder. Commands that are slow,
or that install or start something, go in `console` fences, whose flags are only parsed.
"""

import importlib
import inspect
import itertools
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

import lits_gym
from lits_gym.cli import COMMANDS, main, parse

ROOT = Path(__file__).resolve().parent.parent
MANUAL = sorted(ROOT.glob("docs/*.md"))
PAGES = [
    ROOT / folder / "README.md" for folder in ("", "agents", "benchmarks", "examples", "suites")
] + MANUAL
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
PLAIN_LITS_LINE = re.compile(r"lits [^|&;<>$*]*$")
CONSOLE_ONLY = re.compile(r"^(\S*/)?(make|pip|ray|git|tensorboard|python3? -m (pip|venv))\b", re.MULTILINE)


def pages_with(*languages):
    pages = [page for page in PAGES if fences(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def fences(page, *languages):
    """The language, the number of lines above, and the code of each fence."""
    text = page.read_text(encoding="utf-8")
    return [
        (fence[1], text.count("\n", 0, fence.start(2)), fence[2])
        for fence in FENCE.finditer(text)
        if fence[1] in languages
    ]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def commands(code):
    return code.replace("\\\n", " ").splitlines()


def run_shell(code):
    """Plain `lits` lines run in this process, which spares each a second of imports."""
    assert not CONSOLE_ONLY.search(code), "this belongs in a console fence"
    for is_lits, lines in itertools.groupby(commands(code), lambda line: bool(PLAIN_LITS_LINE.match(line))):
        if is_lits:
            for line in lines:
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
        elif sys.platform == "win32":
            pytest.skip("needs a POSIX shell")
        else:
            subprocess.run(["sh", "-ec", "\n".join(lines)], check=True)


@pages_with("python", "sh")
def test_the_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {"__name__": "__main__"}
    for language, lines_above, code in fences(page, "python", "sh"):
        if language == "sh":
            run_shell(code)
        else:
            code = code.replace(".learn(100_000)", ".learn(1)")  # one update
            exec(compile("\n" * lines_above + code, str(page), "exec"), namespace)


def check_flags(command, words):
    try:
        parse(command, words, "program")
    except SystemExit as stop:  # after --help
        assert not stop.code


def command_of(script):
    """The dataclass that a script hands to `lits_gym.cli.run`."""
    module = importlib.import_module(".".join(script.relative_to(ROOT).with_suffix("").parts))
    if "lits_gym.train_command(" in (text := script.read_text(encoding="utf-8")):
        return importlib.import_module("lits_gym.cli.train").Command
    name = re.search(r"sys\.exit\(run\((\w+)", text)[1]
    return getattr(module, name)


def check_command(line):
    words = shlex.split(re.split(r" [|>&]", line.removeprefix("$ "))[0], comments=True)
    match [Path(words[0]).name, *words[1:]] if words else []:
        case ["lits", name, *flags] if name != "--help":
            assert name in COMMANDS, line
            check_flags(importlib.import_module(f"lits_gym.cli.{name}").Command, flags)
        case ["python", script, *flags] if script.startswith(("train/", "benchmarks/")):
            check_flags(command_of(ROOT / script), flags)
        case ["python", "-m", package, *flags] if package.startswith("benchmarks."):
            path = ROOT / package.replace(".", "/")
            check_flags(command_of(path / "__main__.py" if path.is_dir() else path.with_suffix(".py")), flags)
        case ["python", script, *_] if script.startswith("examples/"):
            assert (ROOT / script).is_file(), line
        case ["make", target, *_]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text(encoding="utf-8"), line


@pages_with("console")
def test_the_other_commands_parse(page, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    for _, _, code in fences(page, "console"):
        for line in commands(code):
            check_command(line)


@pytest.mark.parametrize(
    "line", ["lits generat", "lits generate --sed 1", "python train/ppo.py --step 5", "make trian"]
)
def test_a_wrong_command_is_noticed(line):
    with pytest.raises((AssertionError, ValueError)):
        check_command(line)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "runs/README.md", ROOT / "CHANGELOG.md"], ids=lambda page: page.name
)
def test_relative_links_lead_somewhere(page):
    for link in re.findall(r"(?:\]\(|src=\")(?!\w+:)([^)\s\"]+)", prose(page)):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_public_functions_document_their_arguments():
    public = [getattr(module, name) for module in (lits_gym, lits_gym.multi_agent) for name in module.__all__]
    for function in filter(inspect.isfunction, public):
        documented = re.findall(
            r"^    \**(\w+):", inspect.getdoc(function).partition("Args:")[2], re.MULTILINE
        )
        assert set(inspect.signature(function).parameters) <= set(documented), function.__name__


def test_the_site_lists_every_page():
    listed = re.findall(r"[\w-]+\.md", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"))
    assert {page.name for page in MANUAL} <= set(listed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_measured_table_stands_twice(page):
    for marked in re.findall(r"<!-- [\w-]+ -->(.*?)<!-- /", prose(page), re.DOTALL):
        headings = re.findall(r"^(\|.*)\n\| ?-", marked, re.MULTILINE)
        assert len(headings) == len(set(headings))


def test_the_pictures_stay_small():
    pictures = [path for path in ROOT.glob("docs/**/*") if path.suffix in (".png", ".gif", ".svg", ".jpg")]
    assert 0 < sum(path.stat().st_size for path in pictures) < 3e6
