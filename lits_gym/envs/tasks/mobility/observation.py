"""What a user knows: a few numbers on itself, and then as many on each of its strongest cells."""

from enum import IntEnum

import numpy as np

from lits_gym.envs.tasks.mobility.connections import Offers
from lits_gym.envs.tasks.mobility.radio import Levels, Radio, Slot
from lits_gym.envs.tasks.mobility.world import World
from lits_gym.network.backhaul import NONE

BOUND = 10.0
DB = 20.0  # decibels to a unit
USUAL_SNR_DB = 30.0  # which is shown as 0
_MOST_BACKHAUL_USE = 3.0

Own = IntEnum("Own", "CONNECTED SIGNAL INTERFERENCE LOAD BACKHAUL_USE POWER RATE WEIGHT", start=0)
Cell = IntEnum("Cell", "OPEN SIGNAL INTERFERENCE LOAD BACKHAUL_USE SERVING MACRO SATELLITE", start=0)


def feature_names(reported_cells: int) -> list[str]:
    cells = [f"CELL_{place}_{each.name}" for place in range(reported_cells) for each in Cell]
    return [each.name for each in Own] + cells


def split(observation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(J, `Own`) and (J, reported cells, `Cell`)."""
    return observation[:, : len(Own)], observation[:, len(Own) :].reshape(len(observation), -1, len(Cell))


def strongest_cells(world: World) -> np.ndarray:
    """(J, reported cells): those that cover each user, by its reports, and NONE where there are too few."""
    snr_db = np.where(world.coverage, world.reported_snr_db, -np.inf)
    users, cells = np.arange(len(snr_db)), []
    for _ in range(world.settings.reported_cells):
        best = snr_db.argmax(axis=1)
        cells.append(np.where(snr_db[users, best] > -np.inf, best, NONE))
        snr_db[users, best] = -np.inf
    return np.column_stack(cells)


def observe(
    world: World, radio: Radio, last: Slot, levels: Levels, offers: Offers, reported: np.ndarray
) -> np.ndarray:
    """(J, features), from the users' reports, the last slot, and its levels with the fading averaged out."""
    network, serving = world.network, last.senders.cell
    users, all_cells = np.arange(network.users), np.arange(network.cells)
    signal = (world.reported_snr_db[users[:, None], np.column_stack([serving, reported])] - USUAL_SNR_DB) / DB

    by_cell = np.zeros((network.cells, len(Cell)))
    by_cell[:, Cell.OPEN] = offers.free > 0
    quietest = levels.received[all_cells, offers.subchannels[:, 0]]
    by_cell[:, Cell.INTERFERENCE] = (offers.free > 0) * _decibels(1 + quietest)
    by_cell[:, Cell.LOAD] = 1 - offers.free / network.access_subchannels
    use = np.minimum(last.cell_rate_mbps / np.maximum(last.capacity_mbps, 1e-12), _MOST_BACKHAUL_USE)
    by_cell[:, Cell.BACKHAUL_USE] = np.where(radio.has_backhaul, use, _MOST_BACKHAUL_USE)
    by_cell[0, Cell.MACRO] = by_cell[network.first_lsc :, Cell.SATELLITE] = 1
    cells = by_cell[reported]
    cells[..., Cell.SIGNAL], cells[..., Cell.SERVING] = signal[:, 1:], reported == serving[:, None]
    cells[reported == NONE] = 0

    own = np.ones((network.users, len(Own)))
    own[:, Own.SIGNAL] = signal[:, 0]
    own[:, Own.INTERFERENCE] = _decibels(1 + levels.interference)
    own[:, Own.LOAD] = by_cell[serving, Cell.LOAD]
    own[:, Own.BACKHAUL_USE] = by_cell[serving, Cell.BACKHAUL_USE]
    own[:, Own.POWER] = _decibels(last.senders.power)
    own[:, Own.RATE] = last.delivered_mbps / network.access_mhz / 4
    own[serving == NONE] = 0
    own[:, Own.WEIGHT] = radio.worth.weights - 1
    return np.hstack([own, cells.reshape(network.users, -1)], dtype=np.float32).clip(-BOUND, BOUND)


def central_state(world: World, radio: Radio, last: Slot, reported: np.ndarray) -> np.ndarray:
    """(J, 3 + reported cells) that no user knows, from the coming slot's true gains and fading.

    They are what the user adds to the objective and the users' mean share of it, if all send as they last
    did, and the mean signals of its own cell and of its strongest ones.
    """
    senders, unit_mbps = last.senders, 4 * world.network.access_mhz
    slot = radio.play(world.snr, senders._replace(airtime=1.0 * (senders.cell != NONE)))
    worths = np.column_stack([radio.differences(slot), np.full(len(reported), slot.worth.mean())])
    cells = np.column_stack([senders.cell, reported])
    signal = _decibels(np.take_along_axis(world.mean_snr, cells, 1)) - USUAL_SNR_DB / DB
    return np.hstack([worths / unit_mbps, (cells != NONE) * signal]).clip(-BOUND, BOUND)


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return 10 / DB * np.log10(ratio)
