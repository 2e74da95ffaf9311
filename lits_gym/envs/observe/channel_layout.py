"""The layout of `observation="channels"`: a player's neighbourhood, with no move ranked or priced."""

import math
from typing import Any, NamedTuple

import gymnasium
from gymnasium import spaces

from lits_gym.envs.observe.features import PROGRESS, Feature
from lits_gym.envs.observe.layout import BOUND, FIRST_LINK_UNIT, FIRST_USER_UNIT
from lits_gym.errors import InputError

HEARD_CELLS = 12  # that a user sees
CHOSEN_CELLS = 8  # the first of them, whose units are its actions. No preset covers a user with more.
LEVEL_BITS = 8.0  # a power x over the noise is shown as log₂(1 + x) over this
CONTEXT_WIDTH = PROGRESS + 1


class AccessChannel(Feature):
    """What a user sees of each subchannel of a cell. Its own signal is left out of the others' levels."""

    SNR = 0, "level at which the cell would receive this user"
    SIGNAL = 1, "level at which it receives the other user who holds the unit"
    INTERFERENCE = 2, "level of the subchannel's other users there"
    HELD = 3, "1 if another user holds the unit"
    OWN = 4, "1 if this user holds it"
    SPARE = 5, "the cell's C − R, squashed"
    IS_LSC = 6, "1 for a satellite-backhauled cell"
    OPEN = 7, "1 if taking the unit is an open action"


class BackhaulChannel(Feature):
    """What an antenna sees of each subchannel of a satellite. Its own link is left out likewise."""

    SNR = 0, "level at which the satellite would receive this terminal, aimed at it with all its power"
    SIGNAL = 1, "level at which it receives the other antenna that holds the unit"
    INTERFERENCE = 2, "level of the subchannel's other links there"
    HELD = 3, "1 if another terminal holds the unit"
    OWN = 4, "1 if this antenna holds it"
    SIBLING = 5, "1 if another antenna of this terminal holds it"
    ROUND_TRIP = 6, "the satellite's round trip, over 10 ms"
    OPEN = 7, "1 if taking the unit is an open action"
    HOLDER_SNR = 8, "the other holder's `SNR` on this antenna's unit, which an exchange would give it"
    HOLDER_POWER = 9, "the other holder's share of its terminal's power"
    HOLDER_SPARE = 10, "`SPARE` of its cell"
    HOLDER_DEMAND = 11, "`DEMAND` of its cell"


class AntennaChannel(Feature):
    """What an antenna sees of itself and of its cell. The first four are 0 while it is idle."""

    LINKED = 0, "1 if it has a link"
    SIGNAL = 1, "level at which its satellite receives it"
    INTERFERENCE = 2, "level of the other links there"
    POWER = 3, "its share of the terminal's power"
    SPARE_POWER = 4, "the share that no antenna uses"
    LOAD = 5, "the cell's rate R, squashed"
    SPARE = 6, "the cell's C − R, squashed. An empty cell counts as having one user's data"
    DEMAND = 7, "the rate that users would bring to the cell, squashed. Without users, the terminal's λ"


class ChannelParts(NamedTuple):
    """An observation's parts, after any batch axes. Those of the other kind of player are zero."""

    context: Any  # the `Turn`, one-hot, and the share of such turns that has gone by
    access: Any  # (12 cells, K, `AccessChannel`)
    antenna: Any  # (`AntennaChannel`,)
    pattern: Any  # (N aimed at, N receiving): log₂ of the dish's gain over that when aimed there, over 8
    backhaul: Any  # (N, Q, `BackhaulChannel`)


class ChannelLayout(NamedTuple):
    """The counts that the spaces have room for. They are 0 for a kind of player that the task lacks."""

    access_subchannels: int
    satellites: int
    backhaul_subchannels: int

    @property
    def shapes(self) -> ChannelParts:
        return ChannelParts(
            (CONTEXT_WIDTH,),
            (HEARD_CELLS, self.access_subchannels, len(AccessChannel)),
            (len(AntennaChannel) if self.backhaul_subchannels else 0,),
            (self.satellites, self.satellites),
            (self.satellites, self.backhaul_subchannels, len(BackhaulChannel)),
        )

    @property
    def actions(self) -> int:
        of_a_user = FIRST_USER_UNIT + CHOSEN_CELLS * self.access_subchannels
        return max(of_a_user, FIRST_LINK_UNIT + self.satellites * self.backhaul_subchannels)

    def space(self) -> spaces.Box:
        """A plain `Box` that names its counts, so that a stored model loads without this package too."""
        space = spaces.Box(-BOUND, BOUND, (sum(map(math.prod, self.shapes)),))
        vars(space)["channel_counts"] = tuple(self)
        return space

    def __str__(self) -> str:
        return ", ".join(f"{name}={count}" for name, count in self._asdict().items() if count)


def channel_layout_of(space: gymnasium.Space) -> ChannelLayout | None:
    """The one that an observation space names."""
    return ChannelLayout(*counts) if (counts := getattr(space, "channel_counts", None)) else None


def split_channels(observation: Any, space: gymnasium.Space) -> ChannelParts:
    """Part an observation of raw channels.

    Args:
        observation: A NumPy array or a torch tensor, batched or not.
        space: The observation space of one environment with `observation="channels"`.

    Returns:
        Its `context`, `access`, `antenna`, `pattern` and `backhaul`, as views where possible.
    """
    if (layout := channel_layout_of(space)) is None or observation.shape[-1:] != space.shape:
        raise InputError('split_channels takes the observation and the space of observation="channels"')
    parts, start = [], 0
    for shape in layout.shapes:
        end = start + math.prod(shape)
        parts.append(observation[..., start:end].reshape(*observation.shape[:-1], *shape))
        start = end
    return ChannelParts(*parts)
