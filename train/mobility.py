"""Train one network to play every moving user, with PPO, MAPPO, DQN or SAC from Stable-Baselines3.

`lits train --task mobility` runs this file, and `--help` lists the flags. Copy it and change the algorithm,
the network or the wrappers: the run's folder, TensorBoard, --resume and the closing table still work.
"""

import sys
from typing import Any

import gymnasium
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import lits_gym

# The flags whose defaults this script changes
DEFAULTS = {
    "task": "mobility",
    "steps": 960_000,  # users' decisions
    "hidden_units": 64,
    "hidden_layers": 2,
    "validation_episodes": 8,
    "ppo": {
        "episodes": 8,  # worlds at once, for every algorithm
        "minibatches": 16,
        "epochs": 4,
        "learning_rate": 4e-3,
        "gae_lambda": 0.4,
        "clip_range": 0.2,
        "ent_coef": 0.005,
    },
}
GAMMA = 0.75  # a choice shows in the next few slots, and later rewards only add noise
ROLLOUT_SLOTS = 25


def learn(run: lits_gym.Run) -> None:
    """Train one model. `run` holds the flags, and worlds whose form of action suits --algorithm."""
    ppo, algorithm = run.settings.ppo, run.settings.algorithm
    # A central critic knows the next slot's luck, which would drown one user's part in a shared reward.
    gamma = 0.0 if (algorithm, run.settings.env.get("rewards")) == ("mappo", "shared") else GAMMA

    def make_env(worlds: list[gymnasium.Env]) -> VecEnv:
        """Validation and the closing table call this too, so every wrapper belongs in here."""
        if algorithm == "mappo":
            worlds = [lits_gym.CentralState(world) for world in worlds]
        # Each user of each world is a sub-environment, and is paid the difference that it makes.
        return VecNormalize(lits_gym.PlayersVecEnv(worlds), norm_obs=False, gamma=gamma)

    env = run.make_env(make_env)
    shared: dict[str, Any] = {
        "policy": "MlpPolicy",
        "env": env,
        "policy_kwargs": {"net_arch": [run.network["hidden_units"]] * run.network["hidden_layers"]},
        "gamma": gamma,
        "seed": run.settings.seed,
        "device": run.device,
    }
    replay: dict[str, Any] = {"buffer_size": 200_000, "learning_starts": 4000, "batch_size": 512}

    model: BaseAlgorithm
    if algorithm == "mappo":  # PPO, whose critic also sees the state that follows a user's own features
        shared["policy"] = lits_gym.CentralCriticPolicy
        shared["policy_kwargs"]["actor_inputs"] = len(env.get_attr("features", 0)[0])
    if algorithm in ("ppo", "mappo"):
        model = PPO(
            learning_rate=LinearSchedule(ppo.learning_rate, 0.05 * ppo.learning_rate, 1.0),
            n_steps=ROLLOUT_SLOTS,
            batch_size=max(-(-ROLLOUT_SLOTS * env.num_envs // ppo.minibatches), 2),
            n_epochs=ppo.epochs,
            gae_lambda=ppo.gae_lambda,
            clip_range=ppo.clip_range,
            ent_coef=ppo.ent_coef,
            **shared,
        )
    elif algorithm == "dqn":
        model = DQN(
            learning_rate=LinearSchedule(2e-3, 1e-4, 1.0),
            train_freq=1,
            gradient_steps=3,
            target_update_interval=8000,
            exploration_fraction=0.3,
            exploration_final_eps=0.03,
            **replay,
            **shared,
        )
    else:  # TD3 and DDPG fit here too
        model = SAC(learning_rate=1e-3, ent_coef=0.01, tau=0.02, **replay, **shared)

    # The callback does the seeds, checkpoints, validation, the best agent, TensorBoard and the progress bar.
    model.learn(run.steps, callback=run.callback, log_interval=None)  # type: ignore[arg-type]


if __name__ == "__main__":  # worker processes import this file again
    sys.exit(lits_gym.train_command(learn, defaults=DEFAULTS))
