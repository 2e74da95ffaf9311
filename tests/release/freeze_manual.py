"""Wrote `d2529d0/manual.json`: the fences of that release's manual. Its argument is a checkout of it."""

import json
import re
import sys
from pathlib import Path

FENCE = re.compile(r"^ *```(python|sh|console)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
# A snippet or a command with one of these is left out, as they were removed on purpose.
REMOVED = re.compile(
    r"RematchPolicy|--evolution\.|--initial-weights|train/(bundle|guard|polish|shipped|fine_tune)\.py"
)


def kept(page):
    for language, code in FENCE.findall(page.read_text(encoding="utf-8")):
        if language == "console":
            lines = re.sub(r" *\\\n *", " ", code).splitlines()
            yield {
                "language": language,
                "lines": [each for each in lines if each and not REMOVED.search(each)],
            }
        elif not REMOVED.search(code):
            yield {"language": language, "lines": code.splitlines()}


if __name__ == "__main__":
    root = Path(sys.argv[1])
    pages = [root / "README.md", *sorted(root.glob("*/README.md")), *sorted(root.glob("docs/*.md"))]
    manual = {page.relative_to(root).as_posix(): fences for page in pages if (fences := list(kept(page)))}
    frozen = Path(__file__).resolve().parent.parent / "data/d2529d0/manual.json"
    frozen.write_text(json.dumps(manual, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
