"""Fine-tuning a finished agent by an evolution strategy, which compares only the episodes' final results.

So it can find a move's late effects, which PPO's critic misses. Give it a run's folder, or no argument for
the shipped agent.
"""

import copy
import sys
from typing import Any

import gymnasium
import numpy as np

import lits_gym

NETWORK: dict[str, Any] = {"users": 100, "tscs": 8, "lscs": 8, "radius_m": 580}
SPREAD, STEP = 2.0, 0.5  # of a perturbation, in logits; the first update's size, over a perturbation's


def moved(agent: Any, change: np.ndarray) -> Any:
    """A copy whose users' scorer has other linear weights."""
    changed = copy.deepcopy(agent)
    changed.scorers[lits_gym.Turn.USER].linear[:] += change
    return changed


def main(
    source: str = "ppo", updates: int = 60, pairs: int = 24, episodes: int = 30, workers: int | None = None
) -> None:
    agent, rng = lits_gym.load_agent(source), np.random.default_rng(0)
    env = gymnasium.make("lits_gym/Association-v2", **NETWORK).unwrapped  # which plays in compiled code
    for update in range(updates):
        changes = rng.normal(0, SPREAD, (pairs, *agent.scorers[lits_gym.Turn.USER].linear.shape))
        leads = np.zeros(pairs)
        for pair, seed in enumerate(rng.integers(2**33, 2**62, pairs)):  # the seeds of training instances
            for sign in 1, -1:  # opposite perturbations play the same instance
                leads[pair] += (
                    sign * lits_gym.play(env, moved(agent, sign * changes[pair]), seed)["objective"]
                )
        weights = leads / (np.linalg.norm(leads) or 1.0)
        agent = moved(agent, STEP * (1 - update / updates) * np.tensordot(weights, changes, 1))
    agent.origin["methods"].append("an evolution strategy")  # which tables then say
    lits_gym.save_agent(agent, "evolved")
    policies = {
        "evolved": "evolved",
        "before": source,
        "untrained": "untrained",
        "local-search": "local-search",
    }
    print(
        lits_gym.compare(
            policies, "association", set=NETWORK, episodes=episodes, reference="before", workers=workers
        )
    )


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "ppo")
