"""An episode in play: the order of things in a slot, and the sums behind its figures."""

import numpy as np

from lits_gym.envs.tasks.mobility.actions import FIRST_CELL, IDLE, STAY, a3_choices
from lits_gym.envs.tasks.mobility.connections import Connections
from lits_gym.envs.tasks.mobility.objective import Worth
from lits_gym.envs.tasks.mobility.observation import observe, strongest_cells
from lits_gym.envs.tasks.mobility.radio import Radio
from lits_gym.envs.tasks.mobility.world import World
from lits_gym.network.backhaul import NONE
from lits_gym.network.channels import from_db

_FIRST_GROUPS = 4  # in which users join before the episode, so that later ones find the quiet subchannels


class Episode:
    """It starts with every user that finds room on its strongest cell, at full power."""

    def __init__(self, world: World, worth: Worth) -> None:
        self.world, self.settings, self.radio = world, world.settings, Radio(world.network, worth)
        users = world.scenario.users
        self.connections = Connections(users, self.settings)
        self._send(np.zeros(users))
        for group in range(_FIRST_GROUPS + 2):  # those who were refused try again
            self._observe()
            may_join = (world.order % _FIRST_GROUPS <= group) & (self.connections.cell == NONE)
            self._connect(np.where(may_join, a3_choices(self.observation, 0.0), STAY))
            self._send(np.zeros(users))
        world.advance()
        self._observe()

        self.slots = 0  # that have been played
        self._objective = self._mean_power = self._at_least_rate = 0.0  # summed over them
        self._delivered_mbps, self._present_slots = np.zeros((2, users))

    def play(self, choice: np.ndarray, backoff_db: np.ndarray) -> None:
        """One slot, from each user's choice and how far it stays below full power."""
        self._present_slots += self.world.presence[self.world.slot]
        self._connect(choice)
        self._send(backoff_db)
        self.world.advance()
        self._observe()

        self.slots += 1
        self._objective += self.last.worth.sum()
        self._mean_power += self.last.senders.mean_power.sum()
        self._at_least_rate += np.count_nonzero(self.last.delivered_mbps >= self.settings.least_rate_mbps)
        self._delivered_mbps += self.last.delivered_mbps

    def _connect(self, choice: np.ndarray) -> None:
        world, connections, users = self.world, self.connections, np.arange(len(choice))
        connections.release((choice == IDLE) | ~world.coverage[users, connections.cell])
        wanted = np.where(choice >= FIRST_CELL, self.reported[users, (choice - FIRST_CELL).clip(0)], NONE)
        connections.admit(wanted, self.offers, world.order, world.slot * self.settings.slot_s)

    def _send(self, backoff_db: np.ndarray) -> None:
        self.last = self.radio.play(self.world.snr, self.connections.send(from_db(-backoff_db)))
        self._mean_levels = self.radio.levels(self.world.mean_snr, self.last.senders)  # which cells measure
        self.last_coverage = self.world.coverage

    def _observe(self) -> None:
        self.offers = self.connections.offers(self._mean_levels.received, self.world.tie_break)
        self.reported = strongest_cells(self.world)
        self.observation = observe(
            self.world, self.radio, self.last, self._mean_levels, self.offers, self.reported
        )

    def mean_user_mbps(self) -> np.ndarray:
        """Delivered by each user that has been present, over the slots in which it was."""
        was_present = self._present_slots > 0
        return self._delivered_mbps[was_present] / self._present_slots[was_present]

    def metrics(self) -> dict[str, float]:
        """Over the slots so far, and 0 before the first."""
        slots, user_slots = max(self.slots, 1), max(self._present_slots.sum(), 1)
        user_mbps = np.sort(self.mean_user_mbps()) if self._present_slots.any() else np.zeros(1)
        users, user_minutes = len(user_mbps), user_slots * self.settings.slot_s / 60
        total_mbps = np.sort(self._delivered_mbps / slots).sum()
        power_w = self.radio.worth.full_power_w * self._mean_power / slots
        metrics = {
            "objective": self._objective / slots,
            "delivered_mbps": total_mbps,
            "least_rate_share": self._at_least_rate / user_slots,
            "rate_5th_percentile_mbps": np.interp(0.05 * (users - 1), np.arange(users), user_mbps),
            "jain_index": user_mbps.sum() ** 2 / (users * (user_mbps @ user_mbps) or 1.0),
            "bits_per_joule": 1e6 * total_mbps / (power_w or 1.0),
            "handovers_per_minute": self.connections.handovers / user_minutes,
            "ping_pongs_per_minute": self.connections.ping_pongs / user_minutes,
        }
        return {name: float(each) for name, each in metrics.items()}
