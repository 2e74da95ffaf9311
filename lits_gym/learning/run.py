"""What a training script is handed: the settings, the environments, and the callback that keeps the run."""

import copy
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from lits_gym.envs.core.seeds import training_seed
from lits_gym.envs.core.simultaneous import SimultaneousEnv
from lits_gym.learning.episodes import extra_episodes, learning_episodes
from lits_gym.learning.keeper import Keeper, PlayersKeeper, SubEnvs
from lits_gym.learning.trainer import Trainer
from lits_gym.network.scenario import at_end
from lits_gym.policies.policy import episode
from lits_gym.policies.sb3_playing import MakeEnv


class Run:
    """The training of one seed. `train/ppo.py` shows how a script uses it.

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
        self.settings, self.steps, self.folder = trainer.settings, trainer.settings.steps, trainer.folder
        self.device, self.threads = trainer.device, trainer.cores
        own, ppo = learning_episodes(self.settings, list(trainer.plan.scenarios.values())), self.settings.ppo
        kinds, turns = own.make_envs(), own.task.training.turns
        self.episode_steps = _longest_episode(kinds)
        count = max(ppo.episodes_for(self.episode_steps) // ppo.group_size, len(kinds))
        groups = [group for group in range(count) for _ in range(ppo.group_size)]
        envs = [copy.deepcopy(kinds[group % len(kinds)]) for group in groups]
        critic_of, own_count = [group % len(kinds) for group in groups], len(envs)
        for share, extra, _ in extra_episodes(own, self.settings):
            kinds, first_critic, turns = (
                extra.make_envs(),
                max(critic_of) + 1,
                extra.task.training.turns + turns,
            )
            for index in range(max(int(own_count * share), len(kinds))):
                envs.append(copy.deepcopy(kinds[index % len(kinds)]))
                groups.append(groups[-1] + 1)
                critic_of.append(first_critic + index % len(kinds))
        self.critic_of = critic_of if ppo.separate_critics else None
        self.network = trainer.network | ({"critics": max(critic_of) + 1} if self.critic_of else {})
        kinds = [*dict(zip(critic_of, envs, strict=True)).values()]
        whole = own._replace(scenarios=tuple(trainer.plan.scenarios.values())).make_envs()
        sub_envs = SubEnvs(
            envs, groups, own_count, tuple(dict.fromkeys(turns)), self.episode_steps, kinds, whole
        )
        self.callback = (PlayersKeeper if own.task.is_simultaneous else Keeper)(trainer, sub_envs)

    def make_env(self, make_env: MakeEnv) -> Any:
        """Call your function on the bare training environments, and return its `VecEnv`.

        Validation and the closing table call it too, so they go through the same wrappers.
        """
        return self.callback.wrap(make_env)

    def __getstate__(self) -> dict[str, Any]:
        # A stored model keeps the script's `make_env`, which may well refer to this.
        return {name: each for name, each in vars(self).items() if name != "callback"}


def _longest_episode(envs: Sequence[Any]) -> int:
    """In steps, by random play, which ends no phase early."""
    if known := [env.episode_steps for env in envs if isinstance(env, SimultaneousEnv)]:
        return max(known)
    rng = np.random.default_rng(0)
    chance: Any = SimpleNamespace(act=lambda _, mask: rng.choice(np.flatnonzero(mask)))
    largest = copy.deepcopy(envs)
    for env in largest:
        env.source.scenario = at_end(env.source.scenario, "high")
    return max(sum(1 for _ in episode(env, chance, training_seed(rng))) - 1 for env in largest)
