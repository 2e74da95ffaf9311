"""What files of earlier releases need in order to open: agents, runs, models and Minari data sets.

Those releases had the environments -v0 and -v1. Their observations are slices of today's, and their episodes
are today's with overload priced and no moves of two users. Only -v0's power control is not reproduced.
"""

import functools
import importlib
import io
import pickle
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any, Self

import gymnasium
import numpy as np

from lits_gym.envs.observe.features import (
    HeadroomFeature,
    PassFeature,
    StateFeature,
    SwapFeature,
    Turn,
    UserFeature,
)
from lits_gym.envs.tasks import TASKS

if TYPE_CHECKING:
    from lits_gym.envs.observe.layout import Layout

_METHODS = {
    "clone": "imitation",
    "evolve": "evolution",
    **dict.fromkeys(("tune", "cool", "caution"), "tuning"),
}


# Observations


@functools.cache
def earlier_layouts() -> tuple["Layout", "Layout"]:
    """Of -v0 and -v1."""
    from lits_gym.envs.observe.layout import SHARED, Layout  # `import lits_gym` must not load numba

    columns = {Turn.USER: (*UserFeature,), Turn.PASS_ANTENNA: (*SwapFeature, *PassFeature)}
    rows = {
        turn: each._replace(columns=columns.get(turn, each.columns)) for turn, each in SHARED.rows.items()
    }
    return Layout("-v0", (), rows), Layout("-v1", (*StateFeature,), rows, SHARED.clock)


class EarlierView(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """An environment as -v0 or -v1 showed it."""

    def __init__(self, env: gymnasium.Env, layout: "Layout") -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        bare: Any = env.unwrapped
        self._layout, self._actions = layout, bare.shortlist or bare.source.actions
        self.observation_space, self.action_space = (
            layout.space(self._actions),
            gymnasium.spaces.Discrete(self._actions),
        )
        self._pair_tries, bare.pair_tries = bare.pair_tries, 0

    @contextmanager
    def lent(self) -> Iterator[Self]:
        """Afterwards the environment has its moves of two users again."""
        try:
            yield self
        finally:
            vars(self.unwrapped)["pair_tries"] = self._pair_tries

    @staticmethod
    def narrowed(observation: np.ndarray, layout: "Layout", actions: int) -> np.ndarray:
        from lits_gym.envs.observe.layout import SHARED

        context, rows = SHARED.split(observation)
        rows = rows[:actions, : layout.row_width].copy()
        if not layout.state and context[Turn.JOINT_ANTENNA]:
            rows[:, HeadroomFeature.HEADROOM_GAIN :] = 0.0
        return np.concatenate([context[: layout.context_width], rows.ravel()])

    def _shown(self, observation: np.ndarray, info: dict[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
        self.whole_observation, self.whole_info = observation, info
        mask = info["action_mask"][: self._actions]
        return self.narrowed(observation, self._layout, self._actions), info | {"action_mask": mask}

    def reset(self, **start: Any) -> tuple[np.ndarray, dict[str, Any]]:
        return self._shown(*self.env.reset(**start))

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        observation, info = self._shown(observation, info)
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        return self.env.get_wrapper_attr("action_masks")()[: self._actions]


# Minari data sets, which name their environment's entry point

_STORED_CLASSES = {
    "Lits": "joint",
    "Association": "association",
    "Backhaul": "backhaul",
    "Pass": "pass-joint",
    "Traffic": "traffic",
}
_STORED_MODULES = (
    "single_slot",
    "passes",
    "passes.env",
    "passes.traffic_env",
    "tasks.single_slot.env",
    "tasks.passes.env",
)


def register_entry_points() -> None:
    for name in _STORED_MODULES:
        module = sys.modules[f"lits_gym.envs.{name}"] = ModuleType(f"lits_gym.envs.{name}")
        vars(module)["__getattr__"] = _stored_entry_point


def _stored_entry_point(name: str) -> Any:
    if not (found := re.fullmatch(rf"({'|'.join(_STORED_CLASSES)})Env(?:V([12]))?", name)):
        raise AttributeError(name)
    task, version = TASKS[_STORED_CLASSES[found[1]]], int(found[2] or 0)

    def make(**arguments: Any) -> gymnasium.Env:
        if task.name == "traffic":
            return task.make_env(**arguments)
        arguments = {**task.arguments_of(2), **arguments}
        if version == 2:
            return task.make_env(**{"repair": "slowest", **arguments})
        usual: dict[str, Any] = {"overload": "priced", "repair": "slowest"}
        usual |= {} if version else {"shortlist": None}
        usual |= {"sweeps": 3, "swap_sweeps": 3, "rounds": 1} if (task.name, version) == ("joint", 0) else {}
        return EarlierView(task.make_env(**usual | arguments), earlier_layouts()[version])

    return make


# Models

_MOVED_MODULES = {
    "lits_gym.envs.vector": "lits_gym.envs.core.vector",
    "lits_gym.envs.observation": "lits_gym.policies.layouts",
    "lits_gym.envs.tasks.layouts": "lits_gym.policies.layouts",
    "lits_gym.envs.features": "lits_gym.envs.observe.features",
    "lits_gym.envs.reward": "lits_gym.network.rates",
}


class _StoredWrappers(pickle.Unpickler):
    """A script's `make_env` is stored by value, with the modules and the `Run` that it refers to."""

    def find_class(self, module: str, name: str) -> Any:
        if name == "subimport":
            return lambda stored: importlib.import_module(_MOVED_MODULES.get(stored) or stored)
        if (module, name) == ("lits_gym.learning.settings", "EvolutionSettings"):
            return SimpleNamespace
        return super().find_class(_MOVED_MODULES.get(module, module), name)


def migrated_wrapping(data: bytes) -> tuple[dict[str, Any], "Layout | None"]:
    """What a run stored in its model.zip, and the earlier layout that the model saw, if any."""
    stored = _StoredWrappers(io.BytesIO(data)).load()
    if isinstance(stored, dict):
        return stored, None
    make_env, statistics, shortlist, version = (*stored, 1)[:4]
    present = {
        "format": 2,
        "make_env": make_env,
        "statistics": statistics,
        "arguments": {"shortlist": shortlist},
    }
    return present, None if version == 2 else earlier_layouts()[version]


def widened_state(state: Mapping[str, np.ndarray], new: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A new model's arrays, with the weights and statistics that another has learned, perhaps on -v1."""
    from lits_gym.envs.observe.layout import SHARED

    merged, layout = dict(new), earlier_layouts()[1]
    for name in new.keys() - {"weights/critic.weights"}:
        old, wide = state.get(name, np.zeros(0)), new[name]
        if old.shape[:-1] != wide.shape[:-1] or old.shape[-1:] > wide.shape[-1:] or old.shape == wide.shape:
            merged[name] = old  # which the model refuses, unless it fits
            continue
        places: np.ndarray = np.arange(wide.shape[-1])
        actions = (len(places) - SHARED.context_width) // SHARED.row_width
        if old.shape[-1] == layout.size(actions):  # it takes a whole observation
            context, rows = SHARED.split(places)
            places = np.append(context[: layout.context_width], rows[:, : layout.row_width])
        merged[name] = np.full_like(wide, name.endswith(".var"))
        merged[name][..., places[: old.shape[-1]]] = old
    return merged


# Agents

_FORMAT_1_FEATURES = {
    "user": (*UserFeature,),
    "joint_antenna": (*SwapFeature,),
    "backhaul_antenna": (*SwapFeature,),
    "pass_antenna": (*SwapFeature, *PassFeature),
}


def migrated_agent(stored: dict[str, Any]) -> dict[str, Any]:
    """From formats 1 to 3. One that learned before -v2 plays with overload priced, as it did then."""
    origins, scorers = _origins(stored.get("origin", {})), dict(stored.get("scorers") or {})
    environment = dict(next((each["environment"] for each in origins if each.get("environment")), {}))
    version = environment.pop("version", 0)
    for name in scorers.keys() & _FORMAT_1_FEATURES.keys():
        if stored["format"] == 1 or (name, version) == ("joint_antenna", 0):  # which saw no headroom
            features = [each.name for each in _FORMAT_1_FEATURES[name]]
            cut = {key: [row[: len(features)] for row in scorers[name][key]] for key in ("linear", "hidden")}
            scorers[name] = {"deeper": [], **scorers[name], **cut, "features": features}
    environment |= {"overload": "priced"} if version < 2 else {}
    if stored.get("masked"):  # a second agent, which played -v2 in the first one's place
        inner = migrated_agent(stored["masked"])
        scorers, environment = scorers | inner["scorers"], inner["origin"]["environment"]
    stages = [str(stage).split()[0] for each in reversed(origins) for stage in each.get("stages", ())]
    named = {"clone": "imitation", "evolve": "an evolution strategy"}
    learning = (each for each in stages if _METHODS.get(each) != "tuning")
    methods = [named.get(each, each.upper() if each.isalpha() else "PPO") for each in learning]
    added = {"environment": environment, "methods": list(dict.fromkeys(methods))}
    return {"origin": stored.get("origin", {}) | added, "scorers": scorers}


def _origins(origin: dict[str, Any]) -> list[dict[str, Any]]:
    """An agent's own, and those of the agents that it joins or started from."""
    origins = [origin]
    for each in origins:
        origins += filter(None, [*each.get("parts", ()), each.get("started_from")])
    return origins


# Runs, which went through stages

# What a run did that was stored before there was such a setting
_EARLIER_SETTINGS = {"initial_weights": "gain", "narrowband_share": 0.0, "ppo_rounds": None}
_EARLIER_PPO = {"ent_coef": 0.15, "separate_critics": False, "update_steps": 100_000}


def migrated_plan(stored: dict[str, Any]) -> dict[str, Any]:
    """From formats 1 to 3. What is left of the run is PPO's steps, on -v2."""
    settings = _EARLIER_SETTINGS | stored["settings"] | {"ppo": _EARLIER_PPO | stored["settings"]["ppo"]}
    settings.pop("evolution", None)
    settings |= {"env_version": 2, "few_links_share": 0.0}
    if settings.get("temperature") is None:
        settings["temperature"] = 3.5 if TASKS[settings["task"].lower()].has_users else 1.0
    file, _, function = (stored.get("learner") or "ppo.py:learn").partition(":")
    return stored | {
        "settings": settings,
        "script": stored.get("script") or {"name": file, "function": function},
    }


def migrated_checkpoint(stored: dict[str, Any], plan: dict[str, Any]) -> dict[str, Any]:
    """From formats 1 and 2. Unless the run had one stage, on a present environment, it keeps only weights."""
    done, left = plan["stages"][: stored["stage"]], plan["stages"][stored["stage"] :]
    if stored["format"] == 1:  # which was an agent file too, and whose learners are gone
        steps = max(stored["steps"] - sum(each["steps"] for each in done), 0)
        stored = stored | {"agent": stored, "stage_steps": steps, "is_agent": True, "model_file": None}
    curve = [
        {name: each for name, each in row.items() if name != "stage"}
        | {"method": _METHODS.get(row["method"], row["method"].upper())}
        for row in stored["curve"]
    ]
    is_finished = not any(each["method"] in ("clone", "ppo") for each in left)
    present = stored | {"curve": curve, "is_finished": is_finished, "is_same_task": True}
    if is_finished:
        return present
    is_unchanged = left[0].get("version") == 2 or left[0]["task"] in ("traffic", "mobility")
    if is_unchanged and not done and left[0]["task"] == plan["settings"]["task"].lower():
        return present
    present |= {"best": None, "is_same_task": False} | ({"model_file": None} if stored["is_agent"] else {})
    if left[0]["method"] == "clone":
        return present | {"steps": 0, "curve": []}
    steps = sum(each["steps"] for each in done if each["method"] == "ppo")
    steps += stored["stage_steps"] if left[0]["method"] == "ppo" else 0
    return present | {"steps": min(steps, plan["settings"]["steps"] - 1)}
