"""A run's folder: its plan, its checkpoint and its lock. Resuming unpickles nothing."""

import dataclasses
import importlib.metadata
import json
import platform
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from lits_gym.errors import InputError
from lits_gym.learning.settings import Settings, settings_from_dict
from lits_gym.migrations import migrated_checkpoint, migrated_plan
from lits_gym.network.scenario import Scenario, scenario_from_dict, scenario_to_dict
from lits_gym.policies.agent import Agent
from lits_gym.policies.agent_file import agent_from_json, agent_to_json, seed_folders
from lits_gym.policies.lookup import is_built_in, prefix_and_path
from lits_gym.runtime.references import is_reference
from lits_gym.runtime.storage import atomic_path, read_json, reading_stored, write_json, write_text

FORMAT, _CHECKPOINT_FORMAT = 4, 3
UNTRAINED = "untrained"  # the folder of the network as it was before any update
_PLAN, CHECKPOINT = "run.json", "checkpoints/latest.json"
_PACKAGES = ("lits-gym", "gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")


@dataclass(frozen=True)
class Plan:
    """What a run is to do."""

    command: str
    settings: Settings
    scenarios: Mapping[str, Scenario]  # by name; validation and the closing comparison use these
    seeds: tuple[int, ...] = ()  # if any, the folder holds a run for each
    learner: str = ""  # the file and function that train, if not those of `train/ppo.py`
    script: Mapping[str, str] = field(default_factory=dict)  # the learner's whole path, name and digest
    scenario_files: Mapping[str, str] = field(default_factory=dict)  # of the scenarios that had one
    files: Mapping[str, str] = field(default_factory=dict)  # the digest of each file that the run rests on

    def as_dict(self) -> dict[str, Any]:
        return vars(self) | {
            "settings": dataclasses.asdict(self.settings),
            "scenarios": {name: scenario_to_dict(each) for name, each in self.scenarios.items()},
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Plan":
        values = {name: each for name, each in stored.items() if name in cls.__dataclass_fields__}
        values |= {
            "settings": settings_from_dict(stored["settings"]),
            "scenarios": {name: scenario_from_dict(each) for name, each in stored["scenarios"].items()},
            "seeds": tuple(stored["seeds"]),
        }
        return cls(**values)


@dataclass
class Checkpoint:
    """How far a run has come."""

    agent: Agent
    started_from: dict[str, Any]  # the origin of the agent that the run started from, if any
    steps: int = 0
    seconds: float = 0.0
    best: float | None = None  # the best validation result so far
    is_finished: bool = False
    is_agent: bool = True  # whether the scorers can stand for the model
    model_file: str | None = None  # the model's arrays, beside the checkpoint
    is_same_task: bool = True  # whether the model learned on the environment that the run goes on with
    curve: list[dict[str, Any]] = field(default_factory=list)  # a row for each validation


def versions() -> dict[str, str]:
    return {
        "python": platform.python_version(),
        **{name: importlib.metadata.version(name) for name in _PACKAGES},
    }


def create_run(plan: Plan, folder: Path) -> None:
    """Start a run in a new or empty folder."""
    _require_empty(folder)
    with locked(folder):
        _require_empty(folder)  # again, in case another run took it meanwhile
        place = {"folder": str(folder.resolve())} if plan.files or plan.learner else {}
        write_json(folder / _PLAN, {"format": FORMAT, "versions": versions(), **place, **plan.as_dict()})


def _require_empty(folder: Path) -> None:
    if any(entry.name != ".lock" for entry in folder.glob("*")):
        hint = f"carry it on with --resume {folder}, or " if holds_run(folder) else ""
        raise InputError(f"{folder}: is not empty, and a run never overwrites; {hint}choose another --out")


def require_no_run(folder: Path) -> None:
    """Refuse to put other results where they would replace a run's."""
    if holds_run(folder):
        raise InputError(f"{folder}: holds a run, whose results would be overwritten; choose another --out")


def holds_run(folder: Path) -> bool:
    return (folder / _PLAN).is_file()


def unfinished_run(policy: str) -> Path | None:
    """The run that a policy's name is of, if its training has not ended."""
    path = prefix_and_path(policy)[1]
    while path.name in ("agent", "agent.json", "model", "model.zip") and not holds_run(path):
        path = path.parent
    if is_built_in(policy) or is_reference(policy):
        return None
    if holds_run(path):
        return None if (checkpoint := read_checkpoint(path)) and checkpoint.is_finished else path
    return (
        path if holds_run(path.parent) and path in seed_folders(path.parent) and not path.exists() else None
    )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes out of a run. The lock ends with its process, however that ends."""
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{folder}: another process is training in this folder") from None
    try:
        yield
    finally:
        lock.release()


def read_plan(folder: Path) -> Plan:
    if not holds_run(folder):
        raise InputError(f"{folder}: is not a run's folder: it has no {_PLAN}")
    with reading_stored(folder / _PLAN, FORMAT) as stored:
        present = stored if stored["format"] == FORMAT else migrated_plan(stored)
        return Plan.from_dict(_relocated(present, folder.resolve()))


def _relocated(stored: dict[str, Any], folder: Path) -> dict[str, Any]:
    """If the run was moved or copied together with its files, the plan with their new paths."""
    old, new = Path(stored.get("folder", folder)), folder
    while old.name and old.name == new.name:
        old, new = old.parent, new.parent
    files = [*stored.get("files", ()), stored.get("script", {}).get("file", "")]
    inside = [Path(each).relative_to(old) for each in files if old.name and Path(each).is_relative_to(old)]
    here, there = (sum((root / each).exists() for each in inside) for root in (new, old))
    if not here or here < there:
        return stored
    before, after = (json.dumps(str(each))[1:-1] for each in (old, new))
    return json.loads(
        re.sub(rf'(?<=["@:]){re.escape(before)}(?=[/\\:"])', lambda _: after, json.dumps(stored))
    )


def save_checkpoint(folder: Path, checkpoint: Checkpoint, model_state: Mapping[str, Any] | None) -> None:
    """The arrays go first, under a new name, so that a kill at any moment leaves a whole checkpoint."""
    path = folder / CHECKPOINT
    if model_state is not None:
        checkpoint.model_file = f"model-{checkpoint.steps}.npz"
        with atomic_path(path.with_name(checkpoint.model_file)) as scratch:
            np.savez(scratch, **model_state)
    agent = agent_to_json(checkpoint.agent) if checkpoint.agent.scorers else None
    stored = {"format": _CHECKPOINT_FORMAT, **vars(checkpoint), "agent": agent}
    write_text(path, json.dumps(stored))
    for file in path.parent.glob("model-*.npz"):
        if file.name != checkpoint.model_file:
            with suppress(PermissionError):  # it is in use, and goes next time
                file.unlink()


def read_checkpoint(folder: Path) -> Checkpoint | None:
    path = folder / CHECKPOINT
    if not path.exists():
        return None
    with reading_stored(path, _CHECKPOINT_FORMAT) as stored:
        if stored["format"] < _CHECKPOINT_FORMAT:
            stored = migrated_checkpoint(stored, read_json(folder / _PLAN))
        values = {each.name: stored[each.name] for each in dataclasses.fields(Checkpoint)}
        values["agent"] = agent_from_json(stored["agent"]) if stored["agent"] else Agent({})
        return Checkpoint(**values)


def read_model_state(folder: Path, checkpoint: Checkpoint) -> dict[str, np.ndarray] | None:
    if checkpoint.model_file is None:
        return None
    path = (folder / CHECKPOINT).with_name(Path(checkpoint.model_file).name)
    try:
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: is missing or damaged: {error}") from error
