"""A task of one's own: each satellite lights a few of its cells in a slot, to keep their queues short.

Run this file to train PPO and compare it with round robin and max-weight. The commands take the task too:

lits compare --task examples/beam_hopping.py:beam_hopping
"""

import numpy as np
from gymnasium import spaces

import lits_gym

SLOT_S = 0.01
PACKET_MBIT = 0.1


class BeamHoppingEnv(lits_gym.SimultaneousEnv):
    """The satellites are the players. Each terminal is a cell, and each satellite has an equal share of them.

    A terminal sends only while it is lit. Beam b of every satellite uses subchannel b, so those interfere.
    """

    def __init__(
        self, scenario: lits_gym.Scenario, beams: int = 2, offered_mbps: float = 20.0, slots: int = 100
    ) -> None:
        if not 0 < scenario.satellites <= scenario.lscs or scenario.lscs % scenario.satellites:
            raise lits_gym.InputError("lscs must be a multiple of satellites, which share them equally")
        if beams not in range(1, scenario.backhaul_subchannels + 1) or not offered_mbps > 0:
            raise lits_gym.InputError(
                "beams must be from 1 to backhaul_subchannels, and offered_mbps above 0"
            )
        self.scenario, self.beams, self.offered_mbps = scenario, beams, offered_mbps
        self.terminals = np.arange(scenario.lscs).reshape(scenario.satellites, -1)  # (satellites, cells)
        cells = self.terminals.shape[1]
        kinds = ["backlog", *(f"rate_on_beam_{beam}" for beam in range(beams))]
        super().__init__(
            players=[f"satellite_{index}" for index in range(scenario.satellites)],
            features=[f"cell_{cell}_{kind}" for cell in range(cells) for kind in kinds],
            action_space=spaces.MultiDiscrete([cells] * beams),  # the cell that each beam lights
            episode_steps=slots,
        )

    def begin(self, rng: np.random.Generator) -> None:
        self.rng, self.network = rng, lits_gym.generate(self.scenario, rng)
        network, own = self.network, np.arange(len(self.players))[:, None]
        # [satellite, cell, receiver, beam]: what a receiver gets from a lit terminal, over its noise
        gain = network.antenna_gain[self.terminals, own] * network.visible[self.terminals, own, None]
        snr_per_w = network.backhaul_snr_per_w[self.terminals, :, : self.beams]
        self.snr = network.max_power_w / self.beams * gain[..., None] * snr_per_w
        self.interference = np.zeros((len(self.players), self.beams))  # in the last slot

        demand = rng.lognormal(0.0, 0.7, self.terminals.shape)  # some cells are far busier than others
        self.mean_mbit = SLOT_S * self.offered_mbps * demand / demand.mean(axis=1, keepdims=True)
        self.backlog_mbit = self.arrivals_mbit()
        self.slot, self.sent_mbit, self.waited_mbit_s = 0, 0.0, 0.0

    def arrivals_mbit(self) -> np.ndarray:
        return PACKET_MBIT * self.rng.poisson(self.mean_mbit / PACKET_MBIT)

    def capacity_mbit(self) -> np.ndarray:
        """(satellites, cells, beams) that a lit terminal sends in a slot, under the last interference."""
        sinr = np.einsum("ncnb->ncb", self.snr) / (1 + self.interference[:, None])
        bits_per_hz = np.minimum(np.log2(1 + sinr), self.network.backhaul_max_bits_per_hz)
        return SLOT_S * self.network.backhaul_mhz * bits_per_hz

    def observe(self) -> np.ndarray:
        by_cell = np.dstack([np.log1p(self.backlog_mbit), self.capacity_mbit()])
        return by_cell.reshape(len(self.players), -1)

    def play(self, actions: np.ndarray) -> float:
        satellite, beam = np.indices(actions.shape)
        received = self.snr[satellite, actions, :, beam]  # [satellite, beam, receiver]
        self.interference = received.sum(axis=0).T - received[satellite, beam, satellite]

        granted_mbit = np.zeros(self.terminals.shape)
        np.add.at(granted_mbit, (satellite, actions), self.capacity_mbit()[satellite, actions, beam])
        sent_mbit = np.minimum(granted_mbit, self.backlog_mbit)
        self.own_mbit = sent_mbit.sum(axis=1)
        self.slot += 1
        self.sent_mbit += sent_mbit.sum()
        self.waited_mbit_s += SLOT_S * self.backlog_mbit.sum()
        self.backlog_mbit += self.arrivals_mbit() - sent_mbit
        return sent_mbit.sum()

    def player_rewards(self) -> np.ndarray:
        """What each satellite took from its queues. The sooner it does, the shorter is the delay."""
        return self.own_mbit

    def metrics(self) -> dict[str, float]:
        elapsed_s = SLOT_S * max(self.slot, 1)
        offered_mbit = elapsed_s * self.offered_mbps * self.terminals.size
        return {
            "delay_ms": 1e3 * self.waited_mbit_s / offered_mbit,  # by Little's law
            "delivered_mbps": self.sent_mbit / elapsed_s,
        }


class RoundRobin(lits_gym.Policy):
    """Lights the cells in turn."""

    def act(self, observation: np.ndarray, mask: None) -> np.ndarray:
        satellites, cells = self.env.terminals.shape
        lit = (self.env.slot * self.env.beams + np.arange(self.env.beams)) % cells
        return np.tile(lit, (satellites, 1))


class MaxWeight(lits_gym.Policy):
    """Gives each beam in turn to the cell with the largest product of backlog and rate."""

    def act(self, observation: np.ndarray, mask: None) -> np.ndarray:
        backlog_mbit, capacity_mbit = self.env.backlog_mbit.copy(), self.env.capacity_mbit()
        satellites, lit = np.arange(len(backlog_mbit)), []
        for beam in range(self.env.beams):
            cell = (backlog_mbit * capacity_mbit[..., beam]).argmax(axis=1)
            backlog_mbit[satellites, cell] -= capacity_mbit[satellites, cell, beam]
            lit.append(cell)
        return np.column_stack(lit)


lits_gym.register_task(
    "beam_hopping",
    BeamHoppingEnv,
    metrics={"delay_ms": "delay, ms", "delivered_mbps": "delivered, Mbit/s"},
    baselines={"round-robin": RoundRobin, "max-weight": MaxWeight},
    # Satellites that stand close together, so that a dish aimed at one is heard by the others
    scenario=lits_gym.load_scenario("cluster", satellites=4, lscs=32, users=0),
    less_is_better=True,
)


def main(steps: int = 100_000, **flags: int) -> None:
    print(lits_gym.train(task="beam_hopping", steps=steps, ppo={"episodes": 32}, **flags).results)


if __name__ == "__main__":  # worker processes import this file again
    main()
