"""PPO-Lagrangian: maximise the objective, subject to a limit on the overload that an episode ends with.

`overload="priced"` leaves the moves that overload a cell open, and `multipliers=0` makes them free. All that
the learner is told of the constraint is `info["cost"]`, the overload after each step.
"""

from typing import Any

import gymnasium
import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

import lits_gym

NETWORK: dict[str, Any] = {"users": 30, "tscs": 4, "lscs": 0, "radius_m": 300, "macro_capacity_mbps": 40}
PRICED: dict[str, Any] = {**NETWORK, "overload": "priced", "multipliers": 0, "sweeps": 3}
LIMIT_MBPS = 5.0


class Lagrangian(VecEnvWrapper):
    """Charges for the cost, at a price that rises while episodes end above the limit."""

    def __init__(self, envs: VecEnv, step_size: float) -> None:
        super().__init__(envs)
        self.price, self.step_size = 0.0, step_size

    def reset(self) -> Any:
        self.costs = np.zeros(self.num_envs)
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        costs = np.array([info["cost"] for info in infos])
        # The changes add up to the last cost, and each is charged to the move that caused it.
        rewards = rewards - self.price * (costs - self.costs)
        self.costs = np.where(dones, 0.0, costs)
        # Clipped, so that the first episodes, far above the limit, do not send the price too high.
        excess = np.minimum(costs[dones] / LIMIT_MBPS - 1.0, 1.0)
        self.price = max(self.price + self.step_size * excess.sum(), 0.0)
        return observations, rewards, dones, infos


def report(name: str, policy: str, settings: dict[str, Any], episodes: int) -> None:
    results = lits_gym.compare(policy, "association", set=settings, episodes=episodes, workers=1, quiet=True)
    objective, overload_mbps = (
        f"{(row := results.rows[0])[key]:.1f} ± {row[f'{key}_high'] - row[key]:.1f}"
        for key in ("objective", "overload_mbps")
    )
    print(f"{name}: overload {overload_mbps} Mbit/s, and after repair the objective {objective}")


def main(steps: int = 40_000, episodes: int = 20, step_size: float = 0.01) -> None:
    learners = {"untrained": (0, 0.0), "unconstrained": (steps, 0.0), "constrained": (steps, step_size)}
    for name, (length, price_step) in learners.items():
        envs = lits_gym.SB3VecEnv(gymnasium.make_vec("lits_gym/Association-v2", 8, **PRICED))
        model = MaskablePPO(
            lits_gym.ScoringPolicy,
            Lagrangian(envs, price_step),
            learning_rate=0.02,
            n_steps=90,
            batch_size=180,
            n_epochs=4,
            gamma=1.0,
            gae_lambda=0.0,
            ent_coef=0.05,
            policy_kwargs={"initial_weights": "gain"},  # so that it starts out greedy
            seed=0,
        )
        model.learn(length, callback=lits_gym.FitCritic()).save(name)
        report(name, f"sb3:{name}.zip", PRICED, episodes)
    report("local-search", "local-search", NETWORK, episodes)  # under the mask


if __name__ == "__main__":
    main()
