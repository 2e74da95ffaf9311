"""MkDocs' hooks. They add the README, the API reference, and the files outside docs/ that pages link to."""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files, InclusionLevel

import lits_gym

_ROOT = Path(__file__).resolve().parent.parent
_DOCS = _ROOT / "docs"
_PAGES = {"index.md": _ROOT / "README.md", "changelog.md": _ROOT / "CHANGELOG.md"} | {
    f"{folder}.md": _ROOT / folder / "README.md" for folder in ("agents", "benchmarks", "examples", "suites")
}
_LINK = re.compile(r"(\]\(|src=\")(?!\w+:|#)([^)\"#\s]+)")
_LANGUAGES = {".py": "python", ".cff": "yaml"}


def on_files(files: Files, config: Any) -> Files:
    for name, source in _PAGES.items():
        files.append(File.generated(config, name, content=source.read_text(encoding="utf-8")))
    files.append(File.generated(config, "api.md", content=_reference()))
    linked = {
        (page.parent / link).resolve()
        for page in [*_DOCS.glob("*.md"), *_PAGES.values()]
        for _, link in _LINK.findall(page.read_text(encoding="utf-8"))
    }
    for source in sorted(linked):
        if (name := _place_of(source)).startswith("source/"):
            content = _listing(source) if name.endswith(".md") else source.read_bytes()
            files.append(File.generated(config, name, content=content, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point each link to its target's place in the site."""
    if (name := page.file.src_uri).startswith("source/"):
        return markdown
    folder = _PAGES.get(name, _DOCS / name).parent
    return _LINK.sub(lambda link: link[1] + _place_of((folder / link[2]).resolve()), markdown)


def _place_of(source: Path) -> str:
    if source.is_relative_to(_DOCS):
        return source.relative_to(_DOCS).as_posix()
    places = {path: name for name, path in _PAGES.items()}
    suffix = "" if source.suffix == ".ipynb" else ".md"  # a notebook is for download
    return places.get(source, f"source/{source.relative_to(_ROOT).as_posix()}{suffix}")


def _listing(source: Path) -> str:
    """A file's text, or that of each script in a folder."""
    parts = [f"# {source.relative_to(_ROOT).as_posix()}"]
    for file in sorted(source.glob("*.py")) if source.is_dir() else [source]:
        parts += [f"## {os.path.relpath(file, source)}"] if source.is_dir() else []
        parts.append(f"````{_LANGUAGES.get(file.suffix, 'text')}\n{file.read_text(encoding='utf-8')}````")
    return "\n\n".join(parts)


def _reference() -> str:
    parts = ["# API reference", "Each name is in `lits_gym`, and the last two in `lits_gym.multi_agent`."]
    for name, home in lits_gym._HOMES.items():
        # features.md has the tables of features.
        options = "\n    options: {members: false, show_source: false}" * name.endswith("Feature")
        parts.append(f"::: lits_gym.{home}.{name}{options}")
    return "\n\n".join(
        [*parts, *(f"::: lits_gym.multi_agent.{name}" for name in lits_gym.multi_agent.__all__)]
    )
