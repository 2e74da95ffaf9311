"""A network in PyTorch Geometric that sees only raw channels, and clones best response (extra: graph)."""

import gymnasium
import numpy as np
import torch
from torch import nn
from torch_geometric.nn import SimpleConv

import lits_gym


class Network(nn.Module):
    """Signals add up at the cells, and each cell tells the player what it hears. That scores an action."""

    def __init__(self) -> None:
        super().__init__()
        self.conv = SimpleConv(aggr="sum")
        self.harm = nn.Sequential(nn.Linear(3, 16), nn.ReLU(), nn.Linear(16, 4))
        self.head = nn.Sequential(nn.Linear(9, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, observation: dict[str, np.ndarray]) -> torch.Tensor:
        graph = {name: torch.as_tensor(each) for name, each in observation.items()}
        (user, cell), snr_db, plays = graph["access_index"], graph["access_snr_db"], graph["user"][:, 0]
        held, cells = graph["access_held"] * (1 - plays[user, None]), graph["cell"]  # without the player

        def add_up(on_edges: torch.Tensor, ends: torch.Tensor, nodes: int) -> torch.Tensor:
            return self.conv(
                (on_edges, None), torch.stack([torch.arange(len(ends)), ends]), None, (len(ends), nodes)
            )

        received = add_up(held, user, len(plays))[user] * 10 ** (snr_db / 10)
        signal, noise = (add_up(received * part, cell, len(cells)).log1p() / 5 for part in (held, 1 - held))
        own = snr_db[plays[user] > 0].clamp(min=-20) / 20  # (cells, subchannels)
        harm = self.harm(torch.stack([signal, noise, own], dim=2)).mul(signal[..., None] > 0).sum(dim=0)
        edge, subchannel = graph["candidates"].T  # −1 for staying out
        unit, spare = (cell[edge], subchannel), torch.tanh((cells[:, 3] - cells[:, 2]) / 30)[cell[edge]]
        inputs = torch.column_stack(
            [own[unit], signal[unit], noise[unit], spare, cells[unit[0], 0], harm[subchannel]]
        )
        is_closed = (graph["action_mask"] == 0) | (graph["two_users"] > 0)  # best response moves one user
        return (10 * self.head(inputs)[:, 0] * (edge >= 0)).masked_fill(is_closed, -1e9)

    def act(self, observation: dict[str, np.ndarray], mask: np.ndarray) -> int:
        return int(self(observation).argmax())


def main(episodes: int = 100) -> None:
    torch.manual_seed(0)
    small = lits_gym.load_scenario(users=30, tscs=3, lscs=3, radius_m=330, access_subchannels=4)
    env = gymnasium.make(
        "lits_gym/Association-v2", scenario=small, shortlist=None, overload="priced", sweeps=1
    )
    env, network, teacher = lits_gym.GraphObservation(env), Network(), lits_gym.make_policy("best-response")
    optimiser = torch.optim.Adam(network.parameters(), 3e-3)

    def report(name: str, policy: lits_gym.Policy) -> None:
        objectives = [lits_gym.play(env, policy, seed)["objective"] for seed in range(10)]
        print(f"{name}: objective {np.mean(objectives):.0f}, standard deviation {np.std(objectives):.0f}")

    report("untrained", network)
    for episode in range(episodes):
        (graph, info), is_over = env.reset(seed=2**33 + episode), False  # training seeds start there
        teacher.reset(env.unwrapped)
        while not is_over:
            action = teacher.act(graph, info["action_mask"])
            optimiser.zero_grad()
            (-network(graph).log_softmax(dim=0)[action]).backward()
            optimiser.step()
            graph, _, is_over, _, info = env.step(action)
    report("trained", network)
    report("best-response", teacher)
    report("random", lits_gym.make_policy("random"))


if __name__ == "__main__":
    main()
