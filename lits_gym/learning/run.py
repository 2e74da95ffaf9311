"""What a training script is handed: the settings, the environments, and the callback that keeps the run."""

import copy
import dataclasses
import itertools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.utils import set_random_seed

from lits_gym.envs.core.base import Start
from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.seeds import training_seed
from lits_gym.envs.core.turns import HOLD
from lits_gym.envs.tasks import find_task
from lits_gym.errors import InputError, warn
from lits_gym.learning.model_state import model_state, restore_model
from lits_gym.learning.network import ScoringPolicy
from lits_gym.learning.stock_actor import adopt_actor, export_actor
from lits_gym.learning.trainer import Trainer, longest_episode
from lits_gym.policies.agent import Agent
from lits_gym.policies.policy import Policy
from lits_gym.policies.sb3_model import MakeEnv, WrappedModelPolicy, statistics_of

_STEPS_BETWEEN_CHECKS = 61


class Run:
    """One stage of PPO in a run. `train/ppo.py` shows how a script uses it.

    Attributes:
        settings: The flags, such as `settings.seed` and `settings.ppo.learning_rate`.
        steps: The environment steps to learn for.
        episode_steps: The length of the longest episode.
        network: `ScoringPolicy`'s arguments, from the flags or from the agent to start from.
        critic_of: For `FitCritic`: each environment's scenario and task as a number, or None for one critic.
        device: For torch.
        threads: The cores that the environments may use.
        folder: The run's.
    """

    def __init__(self, trainer: Trainer) -> None:
        stage, settings = trainer.stage, trainer.plan.settings
        self.settings = dataclasses.replace(settings, ppo=dataclasses.replace(settings.ppo, **stage.changes))
        self.steps, self.folder = stage.steps, trainer.folder
        self.device, self.threads = trainer.device, trainer.cores
        keeper = _PlayersKeeper if find_task(stage.task).is_simultaneous else _Keeper
        self.network, self.callback = trainer.network, keeper(self, trainer)
        kinds, size = stage.make_envs(), self.settings.ppo.group_size
        self.episode_steps = longest_episode(kinds)
        groups = max(self.settings.ppo.episodes_for(self.episode_steps) // size, len(kinds))
        self._groups = [group for group in range(groups) for _ in range(size)]
        self._envs = [copy.deepcopy(kinds[group % len(kinds)]) for group in self._groups]
        self._turns = stage.turns
        critic_of = [group % len(kinds) for group in self._groups]
        self._shortlist = getattr(kinds[0], "shortlist", None)
        self._own_envs = len(self._envs)
        for share, beside in (
            (settings.companion_share, stage.companion(shortlist=self._shortlist)),
            (settings.narrowband_share, stage.narrowband(settings.narrowband_factor)),
        ):
            if share and beside:
                kinds, first_critic = beside.make_envs(), max(critic_of) + 1
                self._turns = tuple(dict.fromkeys(beside.turns + self._turns))
                for extra in range(max(int(self._own_envs * share), len(kinds))):
                    self._envs.append(copy.deepcopy(kinds[extra % len(kinds)]))
                    self._groups.append(self._groups[-1] + 1)
                    critic_of.append(first_critic + extra % len(kinds))
        self.critic_of = critic_of if self.settings.ppo.separate_critics else None
        if self.critic_of:
            self.network = self.network | {"critics": max(critic_of) + 1}

    def make_env(self, make_env: MakeEnv) -> Any:
        """Call your function on the bare training environments, and return its `VecEnv`.

        Validation and the closing table call it too, so they go through the same wrappers.
        """
        self.callback.make_env, self.callback.env = make_env, make_env(list(self._envs))
        return self.callback.env

    def __getstate__(self) -> dict[str, Any]:
        # A stored model keeps the script's `make_env`, which may well refer to this.
        return {name: each for name, each in vars(self).items() if name[0] != "_" and name != "callback"}


class _Keeper(BaseCallback):
    """Seeds, checkpoints, validation and logs, for any model."""

    make_env: MakeEnv
    env: Any = None

    def __init__(self, run: Run, trainer: Trainer) -> None:
        super().__init__()
        self._run, self._trainer, self._has_rollout = run, trainer, False

    def _on_training_start(self) -> None:
        trainer, model = self._trainer, cast(Any, self.model)
        if model.env is not self.env:
            raise InputError(
                "the model's environment must come from run.make_env, with all wrappers inside that call"
            )
        trainer.use_algorithm("ppo" if "PPO" in type(model).__name__ else type(model).__name__.lower())
        self._is_agent = self._can_export() and trainer.at.is_agent
        if (state := trainer.model_state()) is not None:
            restore_model(model, state, is_same_stage=trainer.at.stage_steps > 0)
            if trainer.at.stage_steps and (lost := self._not_in_checkpoints()):
                warn(
                    f"a checkpoint does not keep {lost}, so the resumed {type(model).__name__} "
                    "will differ from an unbroken run"
                )
        if state is None or (self._is_agent and not trainer.at.stage_steps):
            self._adopt(trainer.at.agent)
        model.num_timesteps = model._num_timesteps_at_start = trainer.at.stage_steps
        model.set_logger(trainer.monitor.logger("agent", trainer.at.steps - trainer.at.stage_steps))
        self._restart()

    def _can_export(self) -> bool:
        return type(self.model.policy) is ScoringPolicy

    def _adopt(self, agent: Agent) -> None:
        if agent.scorers:
            if not isinstance(self.model.policy, ScoringPolicy):
                raise InputError("only ScoringPolicy can start from an agent or a clone")
            self.model.policy.adopt(agent.scorers_for(self._run._turns, self._trainer.stage.layout))

    def _export(self, temperature: float | None) -> None:
        trainer, policy = self._trainer, cast(ScoringPolicy, self.model.policy)
        scorers = {turn: policy.export(turn, temperature) for turn in self._run._turns}
        trainer.take_scorers(scorers, trainer.stage.env_version, self._run._shortlist)

    def _plays_whole_episodes(self) -> bool:
        """Between one chance of a checkpoint and the next."""
        return getattr(self.model, "n_steps", 0) >= self._run.episode_steps

    def _not_in_checkpoints(self) -> str:
        if isinstance(self.model, OffPolicyAlgorithm):
            return "the replay buffer"
        return "" if self._plays_whole_episodes() else "the episodes that a rollout leaves unfinished"

    def _restart(self) -> None:
        """New episodes and draws, which depend only on the place in the run, so resuming repeats them."""
        trainer, model, envs = self._trainer, cast(Any, self.model), self._run._envs
        set_random_seed(int(trainer.rng().integers(2**31)))
        streams = {id(env): trainer.rng(group) for env, group in zip(envs, self._run._groups, strict=True)}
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
        dones, first = self.locals["dones"], self._run._envs[0]
        self._returns += self.locals["rewards"]
        for index in dones.nonzero()[0]:
            if index < self._run._own_envs:
                self._ended_returns.append(self._returns[index])
            self._returns[index] = 0.0
        if self.n_calls % _STEPS_BETWEEN_CHECKS == 1 or self.n_calls < _STEPS_BETWEEN_CHECKS:
            self._trainer.progress.update(completed=min(self.num_timesteps, self._run.steps))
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
        if not trainer.at.steps and not trainer.at.curve:
            # All its scores may be alike, so it samples as it does in training.
            player, save = self._take_model(None if self._run.settings.temperature is None else 1.0)
            trainer.record_start(player, save)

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
        player, save = self._take_model(self._run.settings.temperature)
        trainer.record(steps, is_last, player, save, model_state=lambda: model_state(model))

    def _take_model(self, temperature: float | None) -> tuple[Policy | None, Callable[[Path], None]]:
        """Give the trainer the weights, or else return a player. Also returns what saves the model."""
        trainer, model = self._trainer, cast(Any, self.model)
        shortlist, version = self._run._shortlist, trainer.stage.env_version
        player = WrappedModelPolicy(model.policy, self.make_env, statistics_of(self.env), shortlist, version)
        trainer.at.is_agent = is_agent = bool(self._is_agent)
        if is_agent:
            self._export(temperature)
        # Without its statistics, a model that normalised only its rewards would be refused as well.
        with_wrappers = not is_agent or model.get_vec_normalize_env() is not None
        return None if is_agent else player, lambda to: player.save(model, to / "model.zip", with_wrappers)


class _PlayersKeeper(_Keeper):
    """Where each player is a sub-environment. Rollouts are short, so it keeps the run once an episode."""

    def _first(self) -> Any:
        return self._run._envs[0]

    def _can_export(self) -> bool:
        first = self._first()
        spaces = first.player_observation_space, first.player_action_space
        has_its_spaces = (self.env.observation_space, self.env.action_space) == spaces
        return has_its_spaces and export_actor(self.model.policy, first) is not None

    def _adopt(self, agent: Agent) -> None:
        if self._trainer.plan.settings.start_from:
            adopt_actor(self.model.policy, agent.network_for(self._first()))

    def _export(self, temperature: float | None) -> None:
        self._trainer.take_network(cast(Any, export_actor(self.model.policy, self._first())))

    def _plays_whole_episodes(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps = self._run.episode_steps * self.env.num_envs
        if not self._has_rollout or self.model.num_timesteps - self._rollout_start[1] >= steps:
            super()._on_rollout_start()

    def _on_step(self) -> bool:
        dones, first = self.locals["dones"], self._first()
        self._returns += self.locals["rewards"]
        self._ended_returns += self._returns[dones].tolist()
        self._returns[dones] = 0.0
        self._trainer.progress.update(completed=min(self.num_timesteps, self._run.steps))
        if self._is_agent:  # only while no wrapper changes what the players see or do
            seen, chosen = (self.locals[name][: len(first.players)] for name in ("new_obs", "actions"))
            self._is_agent = np.array_equal(seen, first.observation) and np.array_equal(
                first.checked_action(chosen), first.last_action
            )
        return True
