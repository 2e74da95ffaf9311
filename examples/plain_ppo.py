"""MaskablePPO as it comes, with `MlpPolicy`, on the native vector environment.

The spaces are the same for every scenario, so a model that learned on a small network plays a larger one.
"""

import gymnasium
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import lits_gym

STEPS = 8000


def report(name: str, model: MaskablePPO) -> None:
    model.save(name)
    results = lits_gym.compare(
        f"sb3:{name}.zip", task="association", set={"users": 60}, episodes=5, workers=1
    )
    row = results.rows[0]
    print(f"{name}: objective {row['objective']:.0f}, {row['ratio_to_best_response']:.3f} × best response")


def main() -> None:
    envs = lits_gym.SB3VecEnv(gymnasium.make_vec("lits_gym/Association-v2", 8, scenario="tiny", sweeps=2))
    scaled = VecNormalize(VecMonitor(envs), norm_obs=False)  # logs returns, and scales rewards in Mbit/s
    model = MaskablePPO("MlpPolicy", scaled, 3e-3, n_steps=64, batch_size=256, n_epochs=4, gamma=0.5, seed=0)
    report("untrained", model)
    report("trained", model.learn(STEPS))


if __name__ == "__main__":
    main()
