"""A trained agent: a scorer for each kind of turn. It needs no torch."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.simultaneous import SimultaneousEnv
from lits_gym.envs.observe.features import PROGRESS, Role, Turn
from lits_gym.envs.observe.layout import Layout
from lits_gym.envs.tasks import Task
from lits_gym.errors import InputError
from lits_gym.policies.autoplay import BY_SCORER, play_sweep
from lits_gym.policies.layouts import layout_fitting
from lits_gym.policies.player_network import PlayerNetwork
from lits_gym.policies.policy import QuickPolicy
from lits_gym.policies.scorer import Sampler, Scorer, choose, new_sampler
from lits_gym.runtime.compiled import without_dispatch

# By task, the arguments by which an agent may ask for episodes of another length
_LENGTHS_OF = {"joint": ("rounds", "sweeps"), "pass-joint": ("user_sweeps",)}
LENGTHS = tuple(name for names in _LENGTHS_OF.values() for name in names)
FULL_HEAT_SWEEPS = 40  # fewer sweeps leave less time to recover, so the temperature is lower in proportion
# An agent with no scorer for a kind of antenna turn uses the one for plain backhaul.
_STAND_INS: dict[Role, Role] = {
    Turn.JOINT_ANTENNA: Turn.BACKHAUL_ANTENNA,
    Turn.PASS_ANTENNA: Turn.BACKHAUL_ANTENNA,
}
_choose = without_dispatch(choose)


class Agent(QuickPolicy):
    """Samples from the softmax of its scores, at a temperature that falls to zero as the episode goes on.

    Its `origin` holds the command, seed, time and `methods` that made it. Under "environment" it has what the
    agent learned with: the length of the `shortlist`, and any `objective` and rule of `overload`.

    For a task whose players act at once, it has a network in `networks`, under the task's name.
    """

    def __init__(self, scorers: Mapping[Any, Scorer], origin: Mapping[str, Any] | None = None) -> None:
        self.scorers: dict[Role, Scorer] = {
            turn: Scorer(*(np.array(array, np.float32, order="C") for array in scorer))
            for turn, scorer in scorers.items()
        }
        self.origin = dict(origin or {})
        self._rng = np.random.default_rng(0)
        self._samplers: dict[tuple[int, int], Sampler] = {}
        self._layouts: dict[int, Layout] = {}  # by size, of the environment that it was last reset with
        self._env: MatchingEnv | None = None
        self._is_noisy = False
        self.networks: dict[str, PlayerNetwork] = {}
        self._network: PlayerNetwork | None = None  # that of the environment that it was last reset with

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_env": None}

    def reset(self, env: MatchingEnv) -> None:
        """Seed the sampling from the episode's seed. An agent that is never reset takes the best score."""
        self._network = self.network_for(env) if isinstance(env, SimultaneousEnv) else None
        if self._network:
            return
        if env.channel_layout:
            raise InputError('an agent scores features, and cannot play with observation="channels"')
        self._rng, self._samplers, self._env, self._is_noisy = env.episode_rng(), {}, env, False
        self._layouts = {env.layout.size(env.actions): env.layout}

    def network_for(self, env: SimultaneousEnv) -> PlayerNetwork:
        if env.task_name not in self.networks:
            raise InputError(f"the agent has not learned the {env.task_name} task; train it on this task")
        self.networks[env.task_name].require_fit(env)
        return self.networks[env.task_name]

    def act(self, observation: np.ndarray, mask: np.ndarray | None = None) -> Any:
        """The action for one observation. That carries the mask too, so `mask` may be left out."""
        if self._network:
            return self._network.act(observation)
        observation = np.require(observation, np.float32, ["C", "W"])
        if observation.ndim != 1:
            raise InputError(f"an agent takes one flat observation, not shape {observation.shape}")
        layout = self._layouts.get(len(observation)) or layout_fitting(len(observation))
        turns, rows = observation[:PROGRESS].tolist(), layout.split(observation)[1]
        is_open = rows[:, 0] if mask is None or np.shape(mask) != rows[:, 0].shape else np.asarray(mask)
        if layout.is_as_made(observation):
            turn = turns.index(1.0) if any(turns) else None
        else:
            turn = self._turn_under_noise(rows[:, 0], None if mask is None else is_open)
        if turn is None:  # the episode is over
            return 0
        if (rows[:, 0] != is_open).any():  # a wrapper has changed either
            rows = rows.copy()
            rows[:, 0] = is_open
        sampler = self._sampler_for(turn, layout, len(rows))
        return _choose(sampler, rows, observation[PROGRESS], self._rng.random())

    def _turn_under_noise(self, flags: np.ndarray, mask: np.ndarray | None) -> int | None:
        """Noise leaves the open actions' flags at 1 on average, and rescaling does not."""
        if self._env is not None and mask is not None:
            self._is_noisy = self._is_noisy or abs(flags[mask > 0].mean() - 1.0) < 0.35
            if self._is_noisy:
                return self._env.turn
        raise InputError(
            "an agent needs the environment's own observations, and these are normalised or rescaled"
        )

    def play_sweep(self, env: MatchingEnv, turn: Turn, turns: int) -> None:
        play_sweep(env, BY_SCORER, self._sampler_for(turn, env.layout, env.actions), self._rng.random(turns))

    def _sampler_for(self, turn: int, layout: Layout, actions: int) -> Sampler:
        key = turn, layout.size(actions)
        if key not in self._samplers:
            scorer = self.scorer_for(Turn(turn), layout)
            if self.overload == "masked" and turn != Turn.BACKHAUL_ANTENNA:  # it has never seen such a move
                scorer = scorer.without_overload(Turn(turn))
            # Not at the reset, as in a pass the users' turns are planned only with their first slot.
            sweeps = self._env.schedule.planned_sweeps(Turn(turn)) if self._env else 0
            temperature = min(sweeps / FULL_HEAT_SWEEPS, 1.0) * scorer.temperature.item()
            self._samplers[key] = new_sampler(
                scorer, temperature, Turn(turn), layout, actions, self.shortlist
            )
        return self._samplers[key]

    def scorer_for(self, turn: Turn, layout: Layout) -> Scorer:
        """The scorer that plays this kind of turn."""
        if (scorer := self._own_or_stand_in(layout.role(turn))) is None:
            learned = ", ".join([*(each.name.lower() for each in self.scorers), *self.networks])
            raise InputError(f"the agent has learned only these turns: {learned}; train it on this task")
        return scorer.with_columns(layout.row_width)

    def scorers_for(self, turns: Iterable[Turn], layout: Layout) -> dict[Turn, Scorer]:
        """For those of the turns that it can play."""
        known = (turn for turn in turns if self._own_or_stand_in(layout.role(turn)))
        return {turn: self.scorer_for(turn, layout) for turn in known}

    def _own_or_stand_in(self, role: Role) -> Scorer | None:
        return self.scorers.get(role) or self.scorers.get(_STAND_INS.get(role, role))

    def can_play(self, task: Task) -> bool:
        if task.layout is None:
            return task.name in self.networks
        return len(self.scorers_for(task.training.turns, task.layout)) == len(task.training.turns)

    def env_defaults(self, task: Task) -> dict[str, Any]:
        network = self.networks.get(task.name)
        return {"actions": network.action_form} if network else {"overload": self.overload}

    def lengths_on(self, task: Task, settings: Mapping[str, Any]) -> dict[str, int]:
        """They were chosen together, so it asks for none if the caller sets one."""
        names = _LENGTHS_OF.get(task.name, ())
        asked = {name: count for name, count in self.lengths.items() if name in names}
        return asked if settings.keys().isdisjoint(names) else {}

    def origin_on(self, task: Task) -> Mapping[str, Any]:
        """That of the part which plays the task. A bundle's own stands for its first part."""
        if task.name in self.networks:
            return self.networks[task.name].origin
        parts = (each for each in self.origin.get("parts", ())[1:] if "methods" in each)
        return next((each for each in parts if each.get("task") == task.name), self.origin)

    @property
    def environment(self) -> dict[str, Any]:
        """What it learned with."""
        return self.origin.get("environment", {})

    @property
    def lengths(self) -> dict[str, int]:
        """Those of `LENGTHS` that it asks of an environment."""
        return self.origin.get("lengths", {})

    @property
    def overload(self) -> str:
        return str(self.environment.get("overload", "masked")).lower()

    @property
    def shortlist(self) -> int | None:
        return self.environment.get("shortlist")
