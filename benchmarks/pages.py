"""Putting measured tables into the manual. Each replaces the last, so none stands there twice."""

import os
from pathlib import Path

from lits_gym.runtime.storage import read_text, write_text

ROOT = Path(__file__).resolve().parent.parent


def fill(name: str, text: str) -> None:
    """Replace what stands between the marks of this name, on every page."""
    start, end = f"<!-- {name} -->\n", f"<!-- /{name} -->"
    for page in [ROOT / "README.md", ROOT / "benchmarks/README.md", *ROOT.glob("docs/*.md")]:
        if start in (before := read_text(page)):
            figures = Path(os.path.relpath(ROOT / "docs/figures", page.parent)).as_posix()
            new = start + text.replace("](figures/", f"]({figures}/") + end
            write_text(page, before[: before.index(start)] + new + before.partition(end)[2])
