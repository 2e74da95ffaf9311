"""The callback by which a run keeps a script's model: its seeds, checkpoints, validation and logs."""

import copy
import itertools
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any, NamedTuple, cast

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.utils import set_random_seed

from lits_gym.envs.core.base import Start
from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.seeds import training_seed
from lits_gym.envs.core.simultaneous import ACTION_FORMS
from lits_gym.envs.core.turns import HOLD
from lits_gym.envs.observe.features import Turn
from lits_gym.errors import InputError, warn
from lits_gym.learning.central_critic import CentralCriticPolicy
from lits_gym.learning.model_state import model_state, restore_model
from lits_gym.learning.network import ScoringPolicy
from lits_gym.learning.run_folder import read_model_state
from lits_gym.learning.stock_actor import adopt_actor, export_actor
from lits_gym.learning.trainer import SaveModel, Trainer
from lits_gym.policies.agent import Agent
from lits_gym.policies.policy import Policy
from lits_gym.policies.sb3_model import require_loadable, save_model
from lits_gym.policies.sb3_playing import MakeEnv, WrappedModelPolicy, Wrapping
from lits_gym.policies.sb3_statistics import statistics_of

_STEPS_BETWEEN_CHECKS = 61


class SubEnvs(NamedTuple):
    """The bare environments that a model learns on."""

    envs: list[Any]
    groups: list[int]  # those of one group play the same instances
    own: int  # the first so many play the run's own episodes
    turns: tuple[Turn, ...]  # of all their players
    episode_steps: int
    kinds: list[Any]  # one of each scenario and task among them
    whole: list[Any]  # likewise of those that it is judged on


class Keeper(BaseCallback):
    env: Any = None  # the script's `VecEnv`

    def __init__(self, trainer: Trainer, sub_envs: SubEnvs) -> None:
        super().__init__()
        self._trainer, self._sub, self._has_rollout = trainer, sub_envs, False

    def wrap(self, make_env: MakeEnv) -> Any:
        self._make_env = make_env
        self._require_one_size(self._sub.kinds)
        self.env = make_env(list(self._sub.envs))
        return self.env

    def _require_one_size(self, envs: Sequence[Any]) -> None:
        """Refuse wrappers under which the spaces of these bare environments differ."""
        found = []
        for env in envs:
            with closing(self._make_env([copy.deepcopy(env)])) as wrapped:
                found.append((wrapped.observation_space, wrapped.action_space))
        if any(each != found[0] for each in found):
            users = max(each.users for each in self._trainer.plan.scenarios.values())
            raise InputError(
                "the model's spaces depend on the network's size, and this run plays several sizes; give it "
                f"one scenario, with --ppo-users {users} --few-links-share 0 --companion-share 0"
            )

    def _on_training_start(self) -> None:
        trainer, at, model = self._trainer, self._trainer.at, cast(Any, self.model)
        if model.env is not self.env:
            raise InputError(
                "the model's environment must come from run.make_env, with all wrappers inside that call"
            )
        trainer.method = "PPO" if "PPO" in type(model).__name__ else type(model).__name__
        if trainer.method == "PPO" and isinstance(model.policy, CentralCriticPolicy):
            trainer.method = "MAPPO"
        trainer.monitor.log_settings(trainer.method)
        self._is_agent = self._can_export() and at.is_agent
        if not self._is_agent:  # an agent plays any size
            self._require_one_size([self._sub.envs[0], *self._sub.whole])
        if (state := read_model_state(trainer.folder, at)) is None:
            self._adopt(at.agent)
        else:
            restore_model(model, state, at.is_same_task)
            if lost := self._not_in_checkpoints():
                name = type(model).__name__
                warn(
                    f"a checkpoint does not keep {lost}, so the resumed {name} will differ "
                    "from an unbroken run"
                )
        model.num_timesteps = model._num_timesteps_at_start = at.steps
        at.is_same_task = True
        model.set_logger(trainer.monitor.logger())
        self._is_tried = False
        self._restart()

    def _can_export(self) -> bool:
        return type(self.model.policy) is ScoringPolicy

    def _adopt(self, agent: Agent) -> None:
        if agent.scorers:
            if not isinstance(self.model.policy, ScoringPolicy):
                raise InputError("only ScoringPolicy can start from an agent or a clone")
            self.model.policy.adopt(agent.scorers_for(self._sub.turns, self._sub.envs[0].layout))

    def _export(self, temperature_on: Callable[[Turn], float]) -> None:
        first, policy = self._sub.envs[0], cast(ScoringPolicy, self.model.policy)
        scorers = {
            first.layout.role(turn): policy.export(turn, temperature_on(turn)) for turn in self._sub.turns
        }
        self._trainer.take_scorers(scorers, first.shortlist)

    def _arguments(self) -> dict[str, Any]:
        """Of the environment: those that the model must play with."""
        first = self._sub.envs[0]
        shown = {"observation": "channels"} if first.channel_layout else {}
        return {"shortlist": first.shortlist, "overload": first.overload} | shown

    def _plays_whole_episodes(self) -> bool:
        """Between one chance of a checkpoint and the next."""
        return getattr(self.model, "n_steps", 0) >= self._sub.episode_steps

    def _not_in_checkpoints(self) -> str:
        if isinstance(self.model, OffPolicyAlgorithm):
            return "the replay buffer"
        return "" if self._plays_whole_episodes() else "the episodes that a rollout leaves unfinished"

    def _restart(self) -> None:
        """New episodes and draws, which depend only on the place in the run, so resuming repeats them."""
        trainer, model, envs = self._trainer, cast(Any, self.model), self._sub.envs
        set_random_seed(int(trainer.rng().integers(2**31)))
        streams = {id(env): trainer.rng(group) for env, group in zip(envs, self._sub.groups, strict=True)}
        begun = itertools.count()

        def next_start(env: MatchingEnv) -> Start:
            next(begun)
            return training_seed(streams[id(env)]), None

        for env in envs:
            env.next_start = next_start
        model._last_obs, model._last_episode_starts = self.env.reset(), np.ones(self.env.num_envs, bool)
        if (normaliser := model.get_vec_normalize_env()) is not None:  # a replay buffer stores these
            model._last_original_obs = normaliser.get_original_obs()
        if next(begun) < len(envs):
            raise InputError("the VecEnv must step all the environments that it was given, in this process")
        self._returns = np.zeros(self.env.num_envs)

    def _on_rollout_start(self) -> None:
        if self._has_rollout:
            self._after_update()
            if self._plays_whole_episodes():
                self._restart()
        self._has_rollout, self._ended_returns = True, list[float]()
        self._rollout_start = time.monotonic(), self.model.num_timesteps

    def _on_step(self) -> bool:
        dones, first = self.locals["dones"], self._sub.envs[0]
        self._returns += self.locals["rewards"]
        for index in dones.nonzero()[0]:
            if index < self._sub.own:
                self._ended_returns.append(self._returns[index])
            self._returns[index] = 0.0
        if self.n_calls % _STEPS_BETWEEN_CHECKS == 1 or self.n_calls < _STEPS_BETWEEN_CHECKS:
            self._trainer.progress.update(completed=min(self.num_timesteps, self._trainer.settings.steps))
            # An agent plays without wrappers, so it stands for the model only if they change no turn.
            if self._is_agent and not dones[0]:
                observation, mask = first.observe(HOLD)
                self._is_agent = (
                    np.array_equal(self.locals["new_obs"][0], observation)
                    and np.array_equal(self.env.env_method("action_masks")[0], mask)
                    and self.locals["actions"][0] == first.report["action"][0]
                )
        return True

    def _on_rollout_end(self) -> None:
        """The first rollout has shown what the wrappers do, and the network is still as it began."""
        trainer = self._trainer
        if not self._is_tried:
            require_loadable(self.model, self._wrapping())
            self._is_tried = True
        if not trainer.at.steps and not trainer.at.curve:
            # All its scores may be alike, so it samples as it does in training.
            trainer.record_start(*self._take_model(lambda _: 1.0))

    def _on_training_end(self) -> None:
        if self._has_rollout:
            self._after_update(is_last=True)

    def _after_update(self, is_last: bool = False) -> None:
        trainer, model, (started, first_step) = self._trainer, cast(Any, self.model), self._rollout_start
        steps = model.num_timesteps - first_step
        if not all(each.isfinite().all() for each in model.policy.parameters()):
            raise InputError(
                "the network's weights are no longer finite; check the rewards, or lower the learning rate"
            )
        self.logger.record("time/steps_per_second", steps / (time.monotonic() - started))
        if self._ended_returns:
            self.logger.record("rollout/ep_rew_mean", float(np.mean(self._ended_returns)))
        self.logger.dump(model.num_timesteps)
        player, save = self._take_model(trainer.settings.temperature_on)
        trainer.record_update(steps, is_last, player, save, lambda: model_state(model))

    def _wrapping(self) -> Wrapping:
        if self._is_agent:
            return Wrapping(None, {}, self._arguments())
        return Wrapping(self._make_env, statistics_of(self.env), self._arguments())

    def _take_model(self, temperature_on: Callable[[Turn], float]) -> tuple[Policy | None, SaveModel]:
        """Give the trainer the weights, or else return a player. Also returns what saves the model."""
        self._trainer.at.is_agent, wrapping = bool(self._is_agent), self._wrapping()
        if self._is_agent:
            self._export(temperature_on)
        player = None if self._is_agent else WrappedModelPolicy(self.model.policy, wrapping)
        return player, lambda folder: save_model(self.model, folder / "model.zip", wrapping)


class PlayersKeeper(Keeper):
    """Where each player is a sub-environment. Rollouts are short, so it keeps the run once an episode."""

    def _first(self) -> Any:
        return self._sub.envs[0]

    def _can_export(self) -> bool:
        first = self._first()
        has_its_actions = self.env.action_space == first.player_action_space
        return has_its_actions and export_actor(self.model.policy, first) is not None

    def _wrapping(self) -> Wrapping:
        if self.env.observation_space == self._first().player_observation_space:
            return super()._wrapping()
        return Wrapping(self._make_env, statistics_of(self.env), self._arguments())  # the critic needs them

    def _adopt(self, agent: Agent) -> None:
        if self._trainer.settings.start_from:
            adopt_actor(self.model.policy, agent.network_for(self._first()))

    def _export(self, temperature_on: Callable[[Turn], float]) -> None:
        self._trainer.take_network(cast(Any, export_actor(self.model.policy, self._first())))

    def _arguments(self) -> dict[str, Any]:
        return {"actions": ACTION_FORMS[type(self._first().player_action_space)]}

    def _plays_whole_episodes(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps = self._sub.episode_steps * self.env.num_envs
        if not self._has_rollout or self.model.num_timesteps - self._rollout_start[1] >= steps:
            super()._on_rollout_start()

    def _on_step(self) -> bool:
        dones, first = self.locals["dones"], self._first()
        self._returns += self.locals["rewards"]
        self._ended_returns += self._returns[dones].tolist()
        self._returns[dones] = 0.0
        self._trainer.progress.update(completed=min(self.num_timesteps, self._trainer.settings.steps))
        if self._is_agent:  # only while no wrapper changes what the players see or do
            seen, chosen = (self.locals[name][: len(first.players)] for name in ("new_obs", "actions"))
            seen = seen[..., : len(first.features)]  # the rest is a central critic's
            self._is_agent = np.array_equal(seen, first.observation) and np.array_equal(
                first.checked_action(chosen), first.last_action
            )
        return True
