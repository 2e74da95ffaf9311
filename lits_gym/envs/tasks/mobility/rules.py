"""Baselines that see what a learner sees, and act through the same actions."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.envs.tasks.mobility.actions import FIRST_CELL, STAY, a3_choices, encode
from lits_gym.envs.tasks.mobility.env import MobilityEnv
from lits_gym.envs.tasks.mobility.observation import DB, USUAL_SNR_DB, Cell, Own, split
from lits_gym.errors import InputError, require_number, unknown_name
from lits_gym.runtime.storage import check_format, naming, read_json, write_json

_FORMAT = 1


class Baseline:
    name: str

    def reset(self, env: MobilityEnv) -> None:
        if not isinstance(env, MobilityEnv):
            raise InputError(f"policy {self.name} needs moving users: use the task mobility")
        self.env, self._rng = env, env.episode_rng()

    def act(self, observation: np.ndarray, mask: None = None) -> np.ndarray:
        return encode(self.env.settings, *self.decide(observation))

    def decide(self, observation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(J,) choices, and back-offs from full power in dB."""
        raise NotImplementedError

    def follows_objective(self, objective_name: str) -> bool:
        """Whether it does anything for this objective that it would not do for the paper's."""
        return False


class Strongest(Baseline):
    """The strongest cell that has room, at full power."""

    name = "strongest"

    def decide(self, observation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return a3_choices(observation, 0.0), np.zeros(len(observation))


class A3(Baseline):
    """Likewise, but only once that cell leads by the environment's `hysteresis_db`."""

    name = "a3"

    def decide(self, observation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return a3_choices(observation, self.env.settings.hysteresis_db), np.zeros(len(observation))


@dataclass(frozen=True)
class Tuning:
    """The numbers of `TunedRule`. With these defaults it is the A3 rule."""

    hysteresis_db: float = 3.0
    load_bias_db: float = 0.0  # against a cell with all its subchannels held
    backhaul_bias_db: float = 0.0  # against one whose rate equals its capacity
    handover_chance: float = 1.0  # in a slot. Below 1, a crowd does not move at once
    alpha: float = 0.0  # of open-loop power control: the dB of back-off for each dB less of path loss
    full_power_snr_db: float = 20.0  # up to which a user sends at full power; it stands for P0
    change_margin_db: float = 6.0  # by which a free subchannel must be quieter than the user's own
    change_chance: float = 0.0

    def save(self, path: Path, origin: dict[str, Any]) -> None:
        write_json(path, {"format": _FORMAT, "tuning": vars(self), "origin": origin})

    @classmethod
    def load(cls, path: str | Path) -> "Tuning":
        stored, known = read_json(path), [field.name for field in dataclasses.fields(cls)]
        if not isinstance(stored, dict) or not isinstance(stored.get("tuning"), dict):
            raise InputError(f"{path}: field 'tuning' is missing; train/tune_rule.py writes such a file")
        with naming(path):
            check_format(stored.get("format"), _FORMAT)
            for name in stored["tuning"].keys() - known:
                raise InputError(unknown_name("number", name, known))
            return cls(
                **{name: require_number(name, each, -200, 200) for name, each in stored["tuning"].items()}
            )


# By objective: what train/tune_rule.py finds on the `mobility` preset
TUNINGS: dict[str | None, Tuning] = {
    None: Tuning(12, 20, 14, 0.7, 0.4, 30, 9, 0.5),
    "qos:4": Tuning(12, 20, 14, 0.7, 0.4, 30, 9, 0.5),
    "proportional-fair": Tuning(12, 20, 14, 1, 0.5, 30, 12, 0.7),
}


def shipped_tuning(env: MobilityEnv) -> Tuning:
    return TUNINGS.get(getattr(env.utility, "__name__", None), TUNINGS[None])


class TunedRule(Baseline):
    """A3 with a bias against full cells, open-loop power control, and changes of subchannel.

    Args:
        tuning: Its numbers, or a file of them. Default: the shipped ones, for the objective if it has a name.
    """

    def __init__(self, tuning: Tuning | str | Path | None = None) -> None:
        self.name = "tuned-rule" if tuning is None else "tuned-rule:FILE"
        self._given = tuning if isinstance(tuning, Tuning | None) else Tuning.load(tuning)

    def follows_objective(self, objective_name: str) -> bool:
        return self._given is not None or objective_name in TUNINGS

    def reset(self, env: MobilityEnv) -> None:
        super().reset(env)
        self.tuning = self._given or shipped_tuning(env)

    def decide(self, observation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tuning, biased = self.tuning, observation.copy()
        own, cells = split(biased)
        for signal, load, use in (
            (own[:, Own.SIGNAL], own[:, Own.LOAD], own[:, Own.BACKHAUL_USE]),
            (cells[..., Cell.SIGNAL], cells[..., Cell.LOAD], cells[..., Cell.BACKHAUL_USE]),
        ):
            signal -= (tuning.load_bias_db * load + tuning.backhaul_bias_db * use) / DB
        (own, cells), users = split(observation), np.arange(len(observation))
        for_handover, for_change = self._rng.random((2, len(users)))
        may_move = (for_handover < tuning.handover_chance) | (own[:, Own.CONNECTED] == 0)
        choice = np.where(may_move, a3_choices(biased, tuning.hysteresis_db), STAY)

        place = cells[..., Cell.SERVING].argmax(axis=1)
        serving = cells[users, place]
        quieter_db = DB * (own[:, Own.INTERFERENCE] - serving[:, Cell.INTERFERENCE])
        can_change = (choice == STAY) & (serving[:, Cell.SERVING] * serving[:, Cell.OPEN] > 0)
        changes = can_change & (quieter_db > tuning.change_margin_db) & (for_change < tuning.change_chance)
        choice = np.where(changes, FIRST_CELL + place, choice)

        signal = own[:, Own.SIGNAL]
        if self.env.settings.actions != "continuous":  # else the choice is not the rule's to make
            signal = np.where(
                choice == STAY, signal, cells[users, (choice - FIRST_CELL).clip(0), Cell.SIGNAL]
            )
        return choice, tuning.alpha * np.maximum(USUAL_SNR_DB + DB * signal - tuning.full_power_snr_db, 0.0)
