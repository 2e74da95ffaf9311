"""Agent files: one JSON file of weights and origin in a folder. Loading runs no code from it.

- `origin`: the command, seed, date, training time, methods and versions. Its `environment` has the shortlist,
  and any objective and rule of overload. Its `lengths` may ask for `rounds`, `sweeps` or `user_sweeps`.
- `scorers`: for each turn, the `features` that name the columns, and the arrays `linear`, `hidden`, `bias`,
  `output`, `temperature` and `deeper`.

For moving users, `mobility.network.json` lies beside it: the layers, the names of the inputs, the form of
action and the origin.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.envs.observe.features import Role
from lits_gym.envs.observe.shortlist import FIRST_RANKED
from lits_gym.errors import InputError, require_count, unknown_name
from lits_gym.migrations import migrated_agent
from lits_gym.policies.agent import LENGTHS, Agent
from lits_gym.policies.layouts import role_columns
from lits_gym.policies.player_network import SUFFIX, load_network, require_bounded_weights, save_network
from lits_gym.policies.scorer import Scorer
from lits_gym.runtime.storage import check_format, read_json, reading_stored, user_path, write_text

FORMAT = 4
FILE_NAME = "agent.json"
_PACKAGE = Path(__file__).resolve().parent.parent


def shipped_folder(name: str) -> Path:
    """A folder that comes with the package: inside it in a wheel, beside it in a checkout."""
    return _PACKAGE / name if (_PACKAGE / name).is_dir() else _PACKAGE.parent / name


def shipped_agents() -> dict[str, Path]:
    return {file.parent.name: file for file in sorted(shipped_folder("agents").glob(f"*/{FILE_NAME}"))}


def save_agent(agent: Agent, folder: str | Path) -> None:
    """Write an agent as `folder/agent.json`, with a file beside it for each of its `networks`.

    Args:
        agent: What `load_agent` returned, perhaps with other weights.
        folder: Which then names the agent, as a run's folder does.
    """
    for task, network in agent.networks.items():
        save_network(network, user_path(folder) / f"{task}{SUFFIX}")
    stored = agent_to_json(agent)
    origin = json.dumps(stored["origin"], indent=2, ensure_ascii=False)
    text = f'{{"format": {FORMAT},\n"origin": {origin},\n"scorers": {json.dumps(stored["scorers"])}}}\n'
    write_text(user_path(folder) / FILE_NAME, text)


def load_agent(source: str | Path = "ppo") -> Agent:
    """Load an agent. That runs no code from its files.

    Args:
        source: A shipped agent's name, an agent's folder or file, or a run's folder for its best agent.
    """
    path = _locate(source)
    files = sorted(path.parent.glob(f"*{SUFFIX}")) if path.name == FILE_NAME else []
    with reading_stored(path, FORMAT) as stored:
        agent = agent_from_json(stored, needs_scorers=not files)
    agent.networks = {file.name.removesuffix(SUFFIX): load_network(file) for file in files}
    return agent


def agent_to_json(agent: Agent) -> dict[str, Any]:
    scorers = {}
    for turn, scorer in agent.scorers.items():
        names = [each.name for each in role_columns()[turn]]
        arrays = scorer.with_columns(len(names))._asdict()
        # By way of text, so that each float32 gets its shortest spelling.
        fields = {name: each.astype(str).astype(float).tolist() for name, each in arrays.items()}
        scorers[turn.name.lower()] = {"features": names, **fields}
    return {"format": FORMAT, "origin": agent.origin, "scorers": scorers}


def agent_from_json(stored: dict[str, Any], needs_scorers: bool = True) -> Agent:
    """Within `reading_stored`, which names the file. A checkpoint holds an agent too."""
    check_format(stored.get("format"), FORMAT)
    if not isinstance(stored.get("origin", {}), dict):
        raise InputError("field 'origin' must be an object")
    stored = stored if stored["format"] == FORMAT else migrated_agent(stored)
    origin, scorers = stored.get("origin", {}), stored.get("scorers")
    if not isinstance(scorers, dict) or (needs_scorers and not scorers):
        raise InputError("field 'scorers' is missing or empty; is it an agent file?")
    turns, read = {turn.name.lower(): turn for turn in role_columns()}, {}
    for name, fields in scorers.items():
        if name not in turns:
            raise InputError(f"field 'scorers': {unknown_name('turn', name, turns)}")
        read[turns[name]] = _read_scorer(fields, turns[name], f"field 'scorers.{name}")
    agent = Agent(read, origin)
    if not isinstance(agent.environment, dict):
        raise InputError("field 'origin.environment' must be an object")
    if agent.shortlist is not None:
        where = "field 'origin.environment.shortlist'"
        agent.environment["shortlist"] = require_count(where, agent.shortlist, FIRST_RANKED + 1)
    if not isinstance(agent.lengths, dict) or agent.lengths.keys() - set(LENGTHS):
        raise InputError(f"field 'origin.lengths' must be an object of {', '.join(LENGTHS)}")
    for name, count in agent.lengths.items():
        agent.lengths[name] = require_count(f"field 'origin.lengths.{name}'", count, 1)
    return agent


def seed_folders(run: Path) -> list[Path]:
    """Those of a run with several seeds, whether or not they have begun. Any other path has none."""
    plan = read_json(run / "run.json") if os.path.isfile(run / "run.json") else None  # noqa: PTH113 (never raises)
    seeds = plan.get("seeds") if isinstance(plan, dict) else None
    return [run / f"seed-{seed}" for seed in seeds] if isinstance(seeds, list) else []


def require_one_seed(run: Path, prefix: str = "") -> None:
    if folders := [f"{prefix}{each}" for each in seed_folders(run)]:
        raise InputError(f"{run}: has a policy for each seed, and one is needed: {', '.join(folders)}")


def _locate(source: str | Path) -> Path:
    shipped = shipped_agents()
    if isinstance(source, str) and source.lower() in shipped:
        return shipped[source.lower()]
    path = user_path(source)
    for candidate in (path, path / FILE_NAME, path / "agent" / FILE_NAME):
        if candidate.is_file():
            return candidate
    require_one_seed(path)
    if (path / "model.zip").is_file():
        raise InputError(
            f"{path}: has its own network or wrappers, so name it as the policy sb3:{path / 'model.zip'}"
        )
    if path.is_dir():
        raise InputError(f"{path}: holds no {FILE_NAME} and no agent/{FILE_NAME}")
    raise InputError(f"{path}: no such run or agent; the shipped agents are {', '.join(shipped)}")


def _read_scorer(fields: Any, turn: Role, where: str) -> Scorer:
    arrays = {}
    for name in Scorer._fields:
        if not isinstance(fields, dict) or name not in fields:
            raise InputError(f"{where}.{name}' is missing")
        try:
            arrays[name] = np.array(fields[name], float, ndmin=1)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{where}.{name}' must be an array of numbers") from None
        require_bounded_weights(arrays[name], f"{where}.{name}'")
    columns = _columns(fields, turn, where)
    units, layers = len(arrays["bias"]), len(arrays["deeper"])
    if not layers:
        arrays["deeper"] = np.zeros((0, units, units + 1))
    shapes = (2, len(columns)), (units, len(columns)), (units,), (units,), (1,), (layers, units, units + 1)
    for name, shape in zip(Scorer._fields, shapes, strict=True):
        if arrays[name].shape != shape:
            raise InputError(f"{where}.{name}' has shape {arrays[name].shape}, not {shape}")
    if arrays["temperature"][0] < 0:
        raise InputError(f"{where}.temperature' is negative")
    for name in ("linear", "hidden"):
        placed = np.zeros((len(arrays[name]), len(role_columns()[turn])))
        placed[:, columns] = arrays[name]
        arrays[name] = placed
    return Scorer(**arrays)


def _columns(fields: Mapping[str, Any], turn: Role, where: str) -> list[int]:
    """Where each of the file's features stands in today's rows."""
    names, known = fields.get("features"), {each.name: int(each) for each in role_columns()[turn]}
    if not isinstance(names, list) or len({*map(str, names)}) < len(names):
        raise InputError(f"{where}.features' must list different names")
    for name in names:
        if str(name) not in known:
            raise InputError(f"{where}.features': {unknown_name('feature', str(name), known)}")
    return [known[name] for name in names]
