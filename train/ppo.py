"""Train an agent with PPO, and compare it with the experts on unseen instances.

`lits train` runs this file, and `--help` lists the flags. Copy it and change the network, the reward or the
wrappers: the run's folder, TensorBoard, validation, --resume, --seeds and the closing table still work.
"""

import sys
from typing import Any

import gymnasium
import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

import lits_gym

# The flags whose defaults this script changes, as in {"steps": 1_000_000, "ppo": {"ent_coef": 0.1}}
DEFAULTS: dict[str, Any] = {}


def learn(run: lits_gym.Run) -> None:
    """Train one model. `run` holds the flags, and the bare environments of their task and scenarios."""
    ppo = run.settings.ppo

    def make_env(sub_envs: list[gymnasium.Env]) -> VecEnv:
        """Validation and the closing table call this too, so every wrapper belongs in here."""
        # One compiled call steps all the sub-environments. Gymnasium's vector wrappers can go around it:
        #     envs = gymnasium.wrappers.vector.ClipReward(envs, -20, 20)
        envs = lits_gym.NativeVectorEnv(sub_envs, threads=run.threads)
        # Stable-Baselines3's go around this one:
        #     return VecNormalize(lits_gym.SB3VecEnv(envs), norm_obs=False)
        # Wrappers of single environments are slower, but work too:
        #     return DummyVecEnv([lambda env=env: MyWrapper(env) for env in sub_envs])
        return lits_gym.SB3VecEnv(envs)

    env = run.make_env(make_env)

    # A rollout is one whole episode in each sub-environment. Nothing is discounted, so the return is the
    # final Lagrangian less the first, and the critic can tell what a move leaves for the players after it.
    rollout_steps = max(run.episode_steps, 2)
    samples = rollout_steps * env.num_envs
    batch_size = max(-(-samples // ppo.minibatches), 2)
    while samples % batch_size == 1:  # MaskablePPO cannot normalise a last minibatch of one
        batch_size += 1
    model = MaskablePPO(
        # Scores each action from its own row of features. For "MlpPolicy" or a class of your own, change
        # policy_kwargs too, and normalise the rewards, which are in Mbit/s.
        lits_gym.ScoringPolicy,
        env,
        policy_kwargs=run.network,  # its size, its initial weights and its number of critics
        learning_rate=LinearSchedule(ppo.learning_rate, 0.05 * ppo.learning_rate, 1.0),
        n_steps=rollout_steps,
        batch_size=batch_size,
        n_epochs=ppo.epochs,
        gamma=1.0,
        gae_lambda=ppo.gae_lambda,
        clip_range=ppo.clip_range,
        ent_coef=ppo.ent_coef,
        seed=run.settings.seed,
        device=run.device,
    )

    model.learn(
        run.steps,
        callback=[
            # Least squares for ScoringPolicy's critics; it leaves any other alone
            lits_gym.FitCritic(critic_of=run.critic_of),
            run.callback,  # seeds, checkpoints, validation, the best agent, TensorBoard and the progress bar
        ],
    )


# To maximise something else than the paper's objective, name a utility:
#     python train/ppo.py --set objective=proportional-fair
# or any function of the rates, which is slower:
#     python train/ppo.py --set objective=train/ppo.py:proportional_fairness
def proportional_fairness(rates: lits_gym.Rates) -> float:
    """5 Σ ln(1 + rate), as `proportional-fair` is."""
    return 5.0 * float(np.log1p(rates.user_mbps).sum())


if __name__ == "__main__":  # worker processes import this file again
    # Reads the flags, calls `learn` once for each seed, and compares the best checkpoint with the experts.
    sys.exit(lits_gym.train_command(learn, defaults=DEFAULTS))
