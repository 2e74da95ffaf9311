"""What differs from one machine to the next: the cores at hand, and the shell's quoting."""

import os
import re
import shlex
import subprocess
import sys

import loky


def usable_cores() -> int:
    """The cores that this process may use, which a batch scheduler or a container's CPU quota can limit."""
    return loky.cpu_count()


def shell_command(*words: str | os.PathLike[str]) -> str:
    """The words as a line to paste into this platform's shell."""
    texts = [os.fspath(word) for word in words]
    return " ".join(map(_quote_for_windows, texts)) if sys.platform == "win32" else shlex.join(texts)


def _quote_for_windows(word: str) -> str:
    """Double quotes, which both cmd and PowerShell read. cmd would keep single ones."""
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    return '"' + subprocess.list2cmdline([f" {word}"])[2:]  # it quotes only a word with a space
