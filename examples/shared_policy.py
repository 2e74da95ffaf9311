"""One policy that all the terminals share, learned from their own queues by REINFORCE (extra: pettingzoo)."""

import numpy as np
import torch
from pettingzoo import ParallelEnv
from torch import nn

import lits_gym


def episode(env: ParallelEnv, scorer: nn.Module, seed: int) -> tuple[torch.Tensor, np.ndarray, dict]:
    """The log-probabilities and rewards, by step and terminal, and the last `info`."""
    seen, _ = env.reset(seed=seed)
    logs, rewards = [], []
    while agents := env.agents:
        rows = torch.tensor(np.stack([seen[agent]["observation"] for agent in agents]))
        rows = rows.view(len(agents), -1, len(env.columns))  # a row for each action; column 0 is the mask
        choice = torch.distributions.Categorical(logits=scorer(rows)[..., 0] + 100 * (rows[..., 0] - 1))
        actions = choice.sample()
        seen, reward, _, _, infos = env.step(dict(zip(agents, actions.tolist(), strict=True)))
        logs.append(choice.log_prob(actions))
        rewards.append(list(reward.values()))
    return torch.stack(logs), np.array(rewards), infos["terminal_0"]


def main(updates: int = 300, passes: int = 10, **settings: float) -> None:
    torch.manual_seed(0)
    env = lits_gym.multi_agent.parallel_env(rewards="own", **settings)
    brief = lits_gym.multi_agent.parallel_env(rewards="own", **settings | {"duration_s": 60})
    scorer = nn.Sequential(nn.Linear(len(env.columns), 32), nn.Tanh(), nn.Linear(32, 1))
    optimiser = torch.optim.Adam(scorer.parameters(), 0.03)

    def report(name: str) -> None:
        costs = [episode(env, scorer, seed)[2]["cost_mbps"] for seed in range(passes)]
        print(f"{name}: cost {np.mean(costs):.0f} Mbit/s, standard deviation {np.std(costs):.0f}")

    report("untrained")
    for update in range(updates):
        # Two plays of one pass have the same traffic, so each is the other's baseline.
        (logs, rewards, _), (other_logs, other_rewards, _) = (
            episode(brief, scorer, 2**33 + update) for _ in "ab"
        )
        lead = torch.tensor((rewards - other_rewards)[::-1].cumsum(axis=0)[::-1].copy())  # from each step on
        optimiser.zero_grad()
        (-(logs - other_logs) * lead / (lead.std() + 1e-9)).mean().backward()
        optimiser.step()
    report("shared")
    print(lits_gym.compare("ppo", "traffic", episodes=passes, env_settings=settings, workers=1))  # central


if __name__ == "__main__":
    main()
