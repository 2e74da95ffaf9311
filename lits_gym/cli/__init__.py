"""The `lits` command. Each subcommand is a module with a `Command` dataclass, imported only when run."""

import importlib
import sys
from collections.abc import Sequence
from typing import Any

from lits_gym.cli.console import forgiving_console
from lits_gym.cli.parser import parse, version_line
from lits_gym.errors import InputError, unknown_name

__all__ = ["COMMANDS", "main", "parse", "run"]

COMMANDS = {
    "train": "train an agent and compare it with the experts",
    "compare": "run policies on the same unseen instances",
    "sweep": "compare policies at each value of a setting, and draw the figure",
    "benchmark": "run policies on frozen suites, against the best known results",
    "generate": "draw an instance and save it",
    "solve": "solve instance files with a policy",
    "score": "score an allocation and name the constraints it breaks",
    "render": "draw an allocation, or animate two policies side by side",
    "record": "write a policy's episodes as a Minari data set",
    "reproduce": "run the paper's experiments and draw its figures",
    "sky": "list and plot the satellites overhead",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return the exit status: 2 after a user's mistake, 130 after Ctrl-C."""
    name, *words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name == "help" and words:
        name, words = words[0], ["--help"]
    if name in ("-h", "--help", "help"):
        lines = (f"  {command:<10} {summary}" for command, summary in COMMANDS.items())
        print("usage: lits COMMAND [--help]\n       lits --version\n", *lines, sep="\n")
        return 0
    if name in ("-V", "--version"):
        print(version_line())
        return 0
    if name.startswith("-"):
        return _fail(f"the command comes first, before {name}; choose from {', '.join(COMMANDS)}")
    if name not in COMMANDS:
        return _fail(unknown_name("command", name, COMMANDS))
    module = importlib.import_module(f"lits_gym.cli.{name}")
    return run(module.Command, words, f"lits {name}")


def run(command: type, words: Sequence[str] | None = None, program: str | None = None, **script: Any) -> int:
    """Fill a dataclass from flags (by default the process's), call its `run`, and return the exit status.

    If its defaults depend on the flags, it has a class method `defaults_for`, which also gets `script`.
    """
    words = [str(word) for word in (sys.argv[1:] if words is None else words)]
    with forgiving_console():
        try:
            default = command.defaults_for(words, **script) if hasattr(command, "defaults_for") else None
            parse(command, words, program or sys.argv[0], default).run()
        except (InputError, OSError) as error:
            return _fail(str(error))
        except MemoryError as error:
            return _fail(f"out of memory; is a count too large? {error}".strip())
        except KeyboardInterrupt as interruption:
            print(f"lits: interrupted. {interruption}".strip(), file=sys.stderr)
            return 130
    return 0


def _fail(cause: str) -> int:
    print("lits: error:", *cause.splitlines(), file=sys.stderr)
    return 2
