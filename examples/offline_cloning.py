"""Behaviour cloning from a Minari data set (extra: minari). First:

lits record --policy ppo --task association --set users=100 --episodes 5
"""

import minari
import numpy as np
import torch
from torch import nn

import lits_gym


class Clone(nn.Module):
    """Scores each action from its own row of features."""

    def __init__(self) -> None:
        super().__init__()
        columns = len(lits_gym.UserFeature) + len(lits_gym.PairFeature)
        self.scorer = nn.Sequential(nn.Linear(columns, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, observations: np.ndarray, masks: np.ndarray) -> torch.Tensor:
        _, rows = lits_gym.split_observation(torch.as_tensor(observations))
        return 10 * self.scorer(rows)[..., 0].masked_fill(torch.as_tensor(masks) == 0, -1e8)

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        return int(self(observation, mask).argmax())


def main(updates: int = 1000) -> None:
    torch.manual_seed(0)
    dataset, rng = minari.load_dataset("lits_gym/association/ppo-v0"), np.random.default_rng(0)
    episodes = list(dataset.iterate_episodes())  # each has one more observation and mask than actions
    observations = np.concatenate([each.observations[:-1] for each in episodes])
    masks = np.concatenate([each.infos["action_mask"][:-1] for each in episodes])
    actions = torch.as_tensor(np.concatenate([each.actions for each in episodes]))
    env, clone = dataset.recover_environment(), Clone()
    optimiser = torch.optim.Adam(clone.parameters(), 1e-2)

    def report(name: str, policy: lits_gym.Policy) -> None:
        objectives = [lits_gym.play(env, policy, seed)["objective"] for seed in range(3)]
        print(f"{name}: objective {np.mean(objectives):.0f}, standard deviation {np.std(objectives):.0f}")

    report("untrained", clone)
    for batch in rng.integers(len(actions), size=(updates, 128)):
        optimiser.zero_grad()
        nn.functional.cross_entropy(clone(observations[batch], masks[batch]), actions[batch]).backward()
        optimiser.step()
    report("trained", clone)
    report("ppo", lits_gym.load_agent())


if __name__ == "__main__":
    main()
