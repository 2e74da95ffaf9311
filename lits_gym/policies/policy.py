"""What a policy is, and how an episode is played with one."""

import os
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import gymnasium
import numpy as np

from lits_gym.envs.core.base import Start
from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.simultaneous import SimultaneousEnv
from lits_gym.envs.core.turns import HOLD
from lits_gym.envs.core.vector import is_plain
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.tasks import Task, find_task
from lits_gym.errors import InputError, require_count, warn


class Policy:
    """Plays an environment. A subclass needs only `act`.

    In comparisons and `solve`, the attribute `shortlist` asks for another number of actions than the default,
    and under moving users `action_form` for another form of action.
    """

    takes_turns = False  # whether it can only play where one player moves at a time

    def env_defaults(self, task: Task) -> dict[str, Any]:
        """Arguments of the environment that it plays with, unless the caller sets them."""
        return {}

    def reset(self, env: MatchingEnv) -> None:
        """Called after each `env.reset`, with the unwrapped environment."""
        if self.takes_turns and isinstance(env, SimultaneousEnv):
            own = ", ".join(find_task(env.task_name).baselines.policies)
            raise InputError(
                f"a policy that takes turns cannot play the {env.task_name} task, which has {own}"
            )
        self.env = env

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        """The action for the present player. `mask` is 1 for each action that is open.

        Where all the players act at once, it is the action of them all, and `mask` is None.
        """
        raise NotImplementedError


class QuickPolicy(Policy):
    """A built-in policy that can also play most of a sweep in compiled code."""

    def play_sweep(self, env: MatchingEnv, turn: Turn, turns: int) -> None:
        raise NotImplementedError


class Step(NamedTuple):
    """What `env.step` returned for an action. The reset is a step without an action."""

    observation: Any
    reward: float
    terminated: bool
    truncated: bool
    info: dict[str, Any]
    action: Any = None


def episode(
    env: gymnasium.Env,
    policy: Policy,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    every_step: bool = True,
) -> Iterator[Step]:
    """The reset, and then each step of one episode. The environment waits as the step left it.

    Without `every_step`, a built-in policy plays most of each sweep in compiled code, to the same result.
    """
    bare = cast(MatchingEnv, env.unwrapped)
    seed = None if seed is None else require_count("seed", seed, 0)
    options = None if options is None else dict(options)
    if isinstance(policy, str | os.PathLike):
        raise InputError(f"a policy is needed, not its name: pass lits_gym.make_policy({policy!r})")
    if not hasattr(policy, "act"):
        from lits_gym.policies.lookup import make_policy  # which imports this file

        policy = make_policy(policy)
    if hasattr(policy, "steps_under_wrappers"):
        yield from policy.steps_under_wrappers(env, seed, options)
        return
    observation, info = env.reset(seed=seed, options=options)
    if hasattr(policy, "reset"):  # users' classes need not derive from Policy
        policy.reset(bare)
    # Wrappers and viewers must see every step, and a user's own `act` must make every choice.
    is_quick = (
        not every_step
        and isinstance(bare, MatchingEnv)
        and is_plain(env)
        and not bare.calls_objective
        and "play_sweep" in vars(type(policy))
        and "act" not in vars(policy)
    )
    if getattr(policy, "ignores_observations", False) and _is_altered(observation, bare):
        warn(
            "a wrapper changes the observations, and this policy reads the network itself; "
            "for noise that reaches every policy, use channel_error_db"
        )
    yield (step := Step(observation, 0.0, False, False, info))
    while not (step.terminated or step.truncated):
        observation, mask = step.observation, mask_of(env, step.info)
        if is_quick and bare.turn is not None:
            policy.play_sweep(bare, bare.turn, bare.schedule.turns_left_in_sweep - 1)  # type: ignore[attr-defined]
            observation, mask = bare.observe(HOLD)
        is_masked = env is not bare and mask is not None and np.shape(mask) == (bare.actions,)
        closed = np.flatnonzero(bare.action_masks() > mask) if is_masked else ()
        action = policy.act(observation, mask)
        if len(closed) and np.isin(action, closed).any():
            warn("the policy chose an action that a wrapper's mask closes")
        yield (step := Step(*env.step(action), action))  # type: ignore[arg-type]


def _is_altered(observation: Any, bare: MatchingEnv) -> bool:
    """Whether it is the environment's own with other values, and so no other view such as a graph."""
    own = bare.candidates.observation
    return getattr(observation, "shape", None) == own.shape and not np.allclose(observation, own)


def mask_of(env: gymnasium.Env, info: Mapping[str, Any]) -> Any:
    """The open actions, or None where all are open. A wrapper may change them in `info`, or by a method."""
    while "action_masks" not in vars(env) and not hasattr(type(env), "action_masks"):
        if env is env.unwrapped:
            return None
        env = cast(gymnasium.Wrapper, env).env
    if "action_mask" in info and env is env.unwrapped:
        return info["action_mask"]
    return np.asarray(cast(Any, env).action_masks(), np.int8)


def play(
    env: gymnasium.Env, policy: Policy, seed: int | None = None, options: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Play one episode, through all the wrappers. The allocation is then `env.unwrapped.allocation`.

    Args:
        env: Any of the environments, wrapped or not.
        policy: Anything with `act(observation, mask)`, and optionally `reset(env)`. Or a solver.
        seed: For `env.reset`.
        options: Likewise.

    Returns:
        The last `info`. An episode that a wrapper cuts short is repaired first.
    """
    bare = cast(MatchingEnv, env.unwrapped)
    info = deque(episode(env, policy, seed, options, every_step=False), maxlen=1)[0].info
    return info | bare.conclude() if bare.is_running else info


def play_each(envs: list[MatchingEnv], policy: Policy, starts: Sequence[Start]) -> list[dict[str, Any]]:
    """`play` in each environment. A model with wrappers of its own plays them faster, as one batch."""
    if hasattr(policy, "play_batch") and all(env is env.unwrapped for env in envs):
        return policy.play_batch(envs, starts)
    return [play(env, policy, *start) for env, start in zip(envs, starts, strict=True)]
