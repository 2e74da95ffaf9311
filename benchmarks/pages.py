"""Putting measured tables into the manual. Each replaces the last, so none stands there twice."""

import re
from pathlib import Path

from lits_gym.runtime.storage import read_text, write_text

ROOT = Path(__file__).resolve().parent.parent


def fill(name: str, text: str) -> None:
    """Replace what stands between the marks of this name, on every page."""
    start, end = f"<!-- {name} -->\n", f"<!-- /{name} -->"
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        if start in (before := read_text(page)):
            write_text(
                page, re.sub(f"{start}.*?{end}", lambda _: start + text + end, before, flags=re.DOTALL)
            )
