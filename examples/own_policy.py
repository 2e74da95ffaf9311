"""A policy of one's own, from the features of each action. To put it in a table:

lits compare --policies examples/own_policy.py:Considerate best-response
"""

import gymnasium
import numpy as np

from lits_gym import Policy, SwapFeature, Turn, UserFeature, make_policy, play, split_observation


class Considerate(Policy):
    """Takes the largest gain, but early on charges users for the noise that they add at idle cells."""

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        context, rows = split_observation(observation)
        if context[Turn.USER]:
            noise = rows[:, UserFeature.NOISE_AT_IDLE_LSCS] * (1 - rows[:, UserFeature.PROGRESS])
            scores = rows[:, UserFeature.GAIN] - 0.1 * noise - 10 * rows[:, UserFeature.OVERLOADS]
        else:
            scores = rows[:, SwapFeature.GAIN] - 10 * rows[:, SwapFeature.OVERLOADS]
        return int(np.where(mask, scores, -np.inf).argmax())


def main() -> None:
    env = gymnasium.make("lits_gym/LITS-v3", scenario="paper")
    for name, policy in {"best-response": make_policy("best-response"), "considerate": Considerate()}.items():
        objectives = [play(env, policy, seed)["objective"] for seed in range(5)]
        print(f"{name}: objective {np.mean(objectives):.0f}, standard deviation {np.std(objectives):.0f}")


if __name__ == "__main__":
    main()
