"""What a terminal knows by itself: its queue, its channels, the orbits, and which units are taken."""

import numpy as np

from lits_gym.envs.observe.layout import BOUND, DROP, FIRST_LINK_UNIT, PASS, RATE_UNIT
from lits_gym.envs.observe.sky_forecast import TIME_UNIT_S
from lits_gym.envs.tasks.traffic.env import TrafficEnv
from lits_gym.network.backhaul import NONE, may_point
from lits_gym.runtime.compiled import without_dispatch

COLUMNS = (
    "valid",
    "keep",
    "drop",
    "taken",  # another terminal holds the unit
    "handover",  # taking it is one
    "rate",  # the link's forecast, without interference for a new one
    "time_in_view",  # left to its satellite
    "fill",  # the terminal's backlog over its buffer
    "recent",  # its arrivals in the last slot
    "usual",  # their mean
    "present_rate",  # this antenna's forecast
    "other_rate",  # that of the terminal's other antennas
)
_may_point = without_dispatch(may_point)


def local_rows(env: TrafficEnv, index: int) -> np.ndarray:
    """(S, moves, COLUMNS) for the antenna of this index at every terminal. A masked move's row is zero."""
    backhaul, queues = env.state.backhaul, env.forecast
    terminals, subchannels, satellites = backhaul.snr_per_w.shape
    antennas, unit_mbps = np.arange(terminals) * backhaul.max_links + index, RATE_UNIT * backhaul.width_mhz
    satellite, subchannel = np.divmod(np.arange(satellites * subchannels), subchannels)
    holder = backhaul.holder[subchannel, satellite]
    column = {name: np.zeros((terminals, FIRST_LINK_UNIT + len(holder))) for name in COLUMNS}
    units = {name: each[:, FIRST_LINK_UNIT:] for name, each in column.items()}

    column["valid"][:, PASS] = column["keep"][:, PASS] = column["drop"][:, DROP] = 1.0
    column["valid"][:, DROP] = backhaul.satellite[antennas] != NONE
    pairs = list(zip(satellite.tolist(), subchannel.tolist(), strict=True))
    units["valid"][:] = [
        [_may_point(backhaul, antenna, *pair) for pair in pairs] for antenna in antennas.tolist()
    ]
    units["valid"] *= holder // backhaul.max_links != np.arange(terminals)[:, None]
    units["taken"][:] = holder != NONE
    units["handover"][:] = env.antennas.is_handover(satellites)[antennas][:, satellite]
    # Without interference, which depends on what the others choose
    gain = backhaul.gain[:, satellite, satellite]
    snr = backhaul.snr_per_w[:, subchannel, satellite] * gain * backhaul.max_power_w / backhaul.max_links
    efficiency = np.log2(1.0 + snr / (1.0 + backhaul.distortion * snr))
    units["rate"][:] = efficiency * backhaul.airtime[antennas][:, satellite] / RATE_UNIT
    left_s = np.append(env.world.time_in_view_s, 0.0)  # the last is for NONE
    units["time_in_view"][:] = left_s[satellite] / TIME_UNIT_S
    column["time_in_view"][:, PASS] = left_s[backhaul.satellite[antennas]] / TIME_UNIT_S

    present_mbps = backhaul.link_mbps[antennas]
    column["rate"][:, PASS] = present_mbps / unit_mbps
    own = {
        "fill": queues.backlog_mbit / (queues.buffer_mbit or 1.0),
        "recent": queues.recent_mbps / unit_mbps,
        "usual": queues.usual_mbps / unit_mbps,
        "present_rate": present_mbps / unit_mbps,
        "other_rate": (backhaul.link_mbps.reshape(terminals, -1).sum(axis=1) - present_mbps) / unit_mbps,
    }
    for name, each in own.items():
        column[name][:] = each[:, None]
    rows = np.stack(list(column.values()), axis=2) * column["valid"][..., None]
    return rows.clip(-BOUND, BOUND).astype(np.float32)
