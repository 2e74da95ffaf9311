"""The native vector environment: one compiled call steps all the sub-environments, on threads."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers import TimeLimit

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.rewards import REPORT, reward_of
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.core.spec import JsonSpec
from lits_gym.envs.core.turns import HOLD, OBSERVE, play_turns
from lits_gym.errors import InputError, require_count, unknown_name
from lits_gym.runtime.host import usable_cores
from lits_gym.runtime.threads import Threads

_ENVS_FOR_A_THREAD = 8  # with fewer, waking it costs more than it saves
_MOST_ENVS = 100_000
Options = Mapping[str, Any] | None


def is_plain(env: gymnasium.Env) -> bool:
    """Whether no wrapper, override or window must see its steps, so that compiled code may take them."""
    return env.render_mode != "human" and all(
        getattr(getattr(env, name), "__func__", None) is getattr(MatchingEnv, name)
        for name in ("step", "reset")
    )


class _Batch(NamedTuple):
    observations: np.ndarray
    masks: np.ndarray
    reports: np.ndarray


class _OwnOptions(gymnasium.Wrapper):
    """Picks its options from those of all, since `SyncVectorEnv` gives each sub-environment the same."""

    def __init__(self, env: gymnasium.Env, index: int, limit: int | None) -> None:
        super().__init__(env if limit is None else TimeLimit(env, limit))
        self._index = index

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self.env.reset(seed=seed, options=options and options["each"][self._index])


class NativeVectorEnv(gymnasium.vector.VectorEnv):
    """Steps environments whose players take turns together, and gives what `SyncVectorEnv` would.

    Python runs for a sub-environment only when it ends an episode, a slot or a dual sweep, or has a function
    as its objective. If one has a window, or its own `step` or `reset`, a `SyncVectorEnv` steps them all.

    Args:
        envs: The sub-environments, unwrapped. They may differ in scenario and task, but not in their spaces.
        autoreset_mode: One of Gymnasium's `AutoresetMode`, or its value.
        threads: Default: the usable cores, with at least eight sub-environments each. It changes no result.
        max_episode_steps: Truncate episodes, as `TimeLimit` does.
    """

    spec: Any = JsonSpec()
    closed = True  # until it has its threads: Gymnasium 1.1 also closes one that failed to build

    def __init__(
        self,
        envs: Sequence[MatchingEnv],
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self.envs, self.num_envs = list(envs), len(envs)
        self._check_envs()
        first = self.envs[0]
        self.autoreset_mode = _checked_mode(autoreset_mode)
        self.metadata = first.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = first.render_mode
        self.single_observation_space, self.single_action_space = first.observation_space, first.action_space
        self.observation_space = batch_space(first.observation_space, self.num_envs)
        self.action_space = batch_space(first.action_space, self.num_envs)
        if threads is None:
            threads = max(min(usable_cores(), self.num_envs // _ENVS_FOR_A_THREAD), 1)
        self._threads = Threads(self.num_envs, require_count("threads", threads, 1))
        self.closed = False
        is_limited = max_episode_steps not in (None, -1)  # as in `gymnasium.make`
        limit = require_count("max_episode_steps", max_episode_steps, 1) if is_limited else None
        self._most_steps, self._sync = limit or np.inf, None
        if not all(map(is_plain, self.envs)):
            self._sync = SyncVectorEnv(
                [functools.partial(_OwnOptions, env, index, limit) for index, env in enumerate(self.envs)]
            )
        self._steps, self._is_over = np.zeros(self.num_envs, int), np.zeros(self.num_envs, bool)
        self._reported = _holders([env.report_keys for env in self.envs])
        self._parts = _holders([env.reward_parts for env in self.envs])
        self._metrics: dict[str, tuple[np.ndarray, np.ndarray]] = {}  # the values, and who has them
        self._states: list[SlotState] = []  # those in the table, which this keeps alive
        self._has_begun = False

    def _check_envs(self) -> None:
        if not self.envs or not all(isinstance(env, MatchingEnv) for env in self.envs):
            raise InputError("the sub-environments must be unwrapped ones in which players take turns")
        if len({*map(id, self.envs)}) < self.num_envs:
            raise InputError("one environment is listed twice; make one for each sub-environment")
        if len({env.layout for env in self.envs}) > 1:
            raise InputError("Traffic-v0 has other observations than the rest, so they share no batch")
        if len(shown := {str(env.channel_layout or "features") for env in self.envs}) > 1:
            raise InputError(f"these observations differ, so they share no batch: {'; '.join(sorted(shown))}")
        if len({env.actions for env in self.envs}) > 1:
            raise InputError(
                "the sub-environments have different numbers of actions; give them all the same shortlist"
            )

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        return self.call("np_random")

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.call("np_random_seed")

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Options | list[Options] = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Reset all the sub-environments, or those in `options["reset_mask"]`.

        A seed n means n, n + 1 and so on. A list of seeds or of options has one for each sub-environment.
        """
        mask: Any = np.ones(self.num_envs, bool)
        if not isinstance(options, list):
            shared = dict(options or {})
            mask, options = shared.pop("reset_mask", mask), [shared] * self.num_envs
        chosen = np.asarray(mask)
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, not {chosen!r:.60}")
        if not (self._has_begun or chosen.all()):
            raise gymnasium.error.ResetNeeded("reset all the sub-environments once before using reset_mask")
        given: Any = [None] * self.num_envs if seed is None else seed
        if not np.iterable(given):
            given = range(first := require_count("seed", seed, 0), first + self.num_envs)
        seeds = [None if each is None else require_count("seed", each, 0) for each in given]
        for name, count in ("seeds", len(seeds)), ("options", len(options)):
            if count != self.num_envs:
                raise InputError(f"there are {count} {name} for {self.num_envs} sub-environments")
        if self._sync is not None:
            result = self._sync.reset(seed=seeds, options={"reset_mask": chosen, "each": options})
            self._has_begun, self._is_over[chosen] = True, False
            return result
        self._begin(chosen, seeds, options)
        self._has_begun, batch = True, self._play(np.where(chosen, OBSERVE, HOLD))
        return batch.observations, self._info(batch, chosen)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play one action in each sub-environment."""
        orders, terminated = self._checked(actions), np.zeros(self.num_envs, bool)
        if self._sync is not None:
            self._sync.autoreset_mode = self.autoreset_mode
            result = self._sync.step(orders)
            self._is_over = result[2] | result[3]
            return result
        self._steps += 1
        if self._is_over.any():
            orders[self._is_over] = OBSERVE
            self._begin(self._is_over)
        batch = self._play(orders)
        if (is_due := batch.reports["is_due"]).any():
            for index in is_due.nonzero()[0].tolist():
                self.envs[index].end_sweep()
                self._note_metrics(index)
                terminated[index] = not self.envs[index].is_running
            batch = self._play(np.where(is_due, OBSERVE, HOLD))
        for index in self._with_objective:
            self.envs[index].note_own_objective()
            batch.reports[index] = self.envs[index].report[0]
        rewards, truncated = reward_of(batch.reports), self._steps >= self._most_steps
        self._is_over, info = terminated | truncated, {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and self._is_over.any():
            ended, last = self._is_over.copy(), np.full(self.num_envs, None)
            info = {
                "final_obs": last,
                "_final_obs": ended,
                "final_info": self._info(batch, ended),
                "_final_info": ended.copy(),
            }
            for index in ended.nonzero()[0].tolist():
                last[index] = batch.observations[index]
            self._begin(ended)
            batch = self._play(np.where(ended, OBSERVE, HOLD))
        return batch.observations, rewards, terminated, truncated, self._info(batch) | info

    def action_masks(self) -> np.ndarray:
        """(sub-environments, actions): True for each open action."""
        if self._states and [env.state for env in self.envs] == self._states:
            return self._masks.astype(bool)
        return np.array([env.action_masks() for env in self.envs])

    def _begin(self, chosen: np.ndarray, seeds: Sequence[Any] = (), options: Sequence[Options] = ()) -> None:
        indices = chosen.nonzero()[0].tolist()
        self._threads.each(
            lambda index: self.envs[index].begin(
                *((seeds[index], options[index]) if seeds else (None, None))
            ),
            indices,
        )
        self._note_resets(indices)

    def _note_resets(self, indices: list[int]) -> None:
        self._steps[indices], self._is_over[indices] = 0, False
        for _, has_it in self._metrics.values():
            has_it[indices] = False
        for index in indices:
            self._note_metrics(index)

    def _note_metrics(self, index: int) -> None:
        for key, value in self.envs[index].metrics.items():
            if key not in self._metrics:
                self._metrics[key] = np.zeros(self.num_envs, type(value)), np.zeros(self.num_envs, bool)
            self._metrics[key][0][index], self._metrics[key][1][index] = value, True

    def _play(self, orders: np.ndarray) -> _Batch:
        if (states := [env.state for env in self.envs]) != self._states:
            self._states, self._table = states, np.concatenate([state.table for state in states])
            self._with_objective = [index for index, env in enumerate(self.envs) if env.calls_objective]
        first = self.envs[0]
        batch = _Batch(
            np.empty((self.num_envs, first.observation_size), np.float32),
            np.empty((self.num_envs, first.actions), np.int8),
            np.empty(self.num_envs, REPORT),
        )
        self._threads.run(first.state.entry(play_turns), self._table, first.state.kind, orders, *batch)
        for index in self._with_objective:
            if orders[index] != HOLD:
                batch.observations[index], batch.masks[index] = self.envs[index].show_own_gains()
        self._masks = batch.masks
        return batch

    def _info(self, batch: _Batch, chosen: np.ndarray | None = None) -> dict[str, Any]:
        everyone = np.ones(self.num_envs, bool)
        columns = {key: (batch.reports[key], has_it) for key, has_it in self._reported.items()}
        for key, (values, has_it) in self._metrics.items():
            others, is_reported = columns.get(key, (values, has_it))
            columns[key] = np.where(has_it, values, others), has_it | is_reported
        columns["action_mask"] = batch.masks.copy(), everyone
        parts = {part: (batch.reports["reward_" + part], has_it) for part, has_it in self._parts.items()}
        chosen = everyone if chosen is None else chosen
        nested = {"reward_parts": _marked(parts, chosen), "_reward_parts": chosen.copy()} if parts else {}
        return _marked(columns, chosen) | nested

    def _checked(self, actions: Any) -> np.ndarray:
        if not self._has_begun:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        if self.autoreset_mode == AutoresetMode.DISABLED and self._is_over.any():
            raise gymnasium.error.ResetNeeded("an episode has ended: call reset(), with a reset_mask")
        given = np.asarray(actions)
        if given.dtype.kind not in "iu" or given.size != self.num_envs:
            raise InputError(f"the actions are {self.num_envs} whole numbers, not {actions!r:.60}")
        orders, count = given.astype(np.int64).reshape(-1), self.envs[0].actions
        if orders.view(np.uint64).max() >= count:  # negative ones too
            raise InputError(
                f"action {orders[(orders < 0) | (orders >= count)][0]} is outside 0 to {count - 1}"
            )
        return orders

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Each sub-environment's attribute, or what its method returns."""
        return tuple(self.call_on(range(self.num_envs), name, arguments, keywords))

    def call_on(
        self, indices: Iterable[int], name: str, arguments: Sequence[Any], keywords: Mapping[str, Any]
    ) -> list[Any]:
        """`call`, on some of them."""
        indices = list(indices)
        found = [self.envs[index].get_wrapper_attr(name) for index in indices]
        results = [each(*arguments, **keywords) if callable(each) else each for each in found]
        if name in ("reset", "step"):
            self._states = []  # so that the masks are read anew
        if name == "reset":
            self._note_resets(indices)
        return results

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Give each one its own value from a list or a tuple, or all of them one value.

        An argument or a scenario setting holds from each one's next episode on.
        """
        each = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs:
            raise InputError(f"there are {len(each)} values of {name} for {self.num_envs} sub-environments")
        for index, value in enumerate(each):
            self.set_on(index, name, value)

    def set_on(self, index: int, name: str, value: Any) -> None:
        """`set_attr`, on one of them."""
        if name == "render_mode" and value == "human" and self._sync is None:
            raise InputError('compiled steps open no window; make the batch with render_mode="human"')
        self.envs[index].set_wrapper_attr(name, value)

    def render(self) -> tuple[Any, ...]:
        return self.call("render")

    def close_extras(self, **keywords: Any) -> None:
        self._threads.close()
        self.call("close")

    def __getstate__(self) -> dict[str, Any]:
        # A copy's states lie elsewhere, so it must make its table anew.
        return self.__dict__ | {"_states": [], "_table": None}


def _holders(keys: Sequence[Sequence[str]]) -> dict[str, np.ndarray]:
    """For each key, which of the lists have it."""
    return {key: np.array([key in own for own in keys]) for each in dict.fromkeys(keys) for key in each}


def _marked(columns: Mapping[str, tuple[np.ndarray, np.ndarray]], chosen: np.ndarray) -> dict[str, Any]:
    """Gymnasium's `info`: each key that any of the chosen has, and under `_key` which of them do."""
    marks = np.array([has_it for _, has_it in columns.values()]) & chosen
    info, is_whole = {}, marks.all()
    for (key, (values, _)), mark in zip(columns.items(), marks, strict=True):
        if is_whole or mark.any():
            info[key], info["_" + key] = values if is_whole else values.copy(), mark
            if not is_whole:
                info[key][~mark] = 0
    return info


def _checked_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        raise InputError(
            unknown_name("autoreset_mode", str(mode), [each.value for each in AutoresetMode])
        ) from None


def make_vector(env_class: type[MatchingEnv], num_envs: int = 1, **settings: Any) -> NativeVectorEnv:
    """What `gymnasium.make_vec` calls. They take turns at a list given as `scenario` or `instance`."""
    num_envs = require_count("num_envs", num_envs, 1, _MOST_ENVS)
    own = {
        name: settings.pop(name)
        for name in ("autoreset_mode", "threads", "max_episode_steps")
        if name in settings
    }
    lists = {
        name: settings[name]
        for name in ("scenario", "instance")
        if isinstance(settings.get(name), list | tuple)
    }
    for name, given in lists.items():
        if not 1 <= len(given) <= num_envs:
            raise InputError(f"{name} lists {len(given)} for {num_envs} sub-environments; each needs its own")
    envs = [
        env_class(**settings | {name: given[index % len(given)] for name, given in lists.items()})
        for index in range(num_envs)
    ]
    return NativeVectorEnv(envs, **own)
