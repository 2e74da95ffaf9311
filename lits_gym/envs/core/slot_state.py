"""One slot in play, as Python sees it: its `Buffers`, and the row by which kernels reach them."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from lits_gym.envs.core.rewards import new_reward_state
from lits_gym.envs.core.schedule import Phase, new_schedule
from lits_gym.envs.core.turns import Buffers, revalue
from lits_gym.envs.observe.critic_state import new_offers
from lits_gym.envs.observe.demand import new_demand
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.layout import FIRST_LINK_UNIT, FIRST_USER_UNIT, PASS, STAY_OUT, Candidates
from lits_gym.envs.observe.rules import Rules
from lits_gym.envs.observe.shortlist import new_moves
from lits_gym.envs.observe.sky_forecast import SkyForecast, still_sky
from lits_gym.envs.observe.swap_features import new_swap_work
from lits_gym.envs.observe.user_memory import new_user_memory
from lits_gym.network.access import add_users, assignments_of, new_access, users_strongest_first
from lits_gym.network.allocation import Allocation, Assignment, Link
from lits_gym.network.backhaul import NONE, Backhaul, add_links, disconnect, links_of
from lits_gym.network.instance import Instance
from lits_gym.network.multipliers import Multipliers, fixed_multipliers
from lits_gym.network.objective import PAPERS, UtilityTable
from lits_gym.runtime.addresses import kind_of, pack
from lits_gym.runtime.compiled import without_dispatch

_KINDS: dict[tuple, Any] = {}  # numba's type of the buffers, by the classes of their `task` and `sight`


@functools.cache
def _entry(kernel: Any, classes: tuple) -> Any:
    """Kept by the classes, since hashing numba's type would cost more than a step."""
    return without_dispatch(kernel)


class SlotState:
    """Starts with nobody served. With `multipliers`, the players work for the Lagrangian; else for Σ λ C̃.

    `out` and `report` are the environment's, and pass from slot to slot. `scale` multiplies the rewards.
    """

    def __init__(
        self,
        instance: Instance,
        backhaul: Backhaul,
        multipliers: Multipliers | None,
        phases: Sequence[Phase],
        *,
        rules: Rules,
        out: Candidates,
        report: np.ndarray,
        sky: SkyForecast | None = None,
        task: tuple = (),
        sight: tuple = (),
        utility: UtilityTable = PAPERS,
        scale: float = 1.0,
        follows_demand: bool = False,
    ) -> None:
        self.instance, self.backhaul, self.multipliers = instance, backhaul, multipliers
        self.access = access = new_access(instance, backhaul, utility)
        self.antennas = range(len(backhaul.satellite))
        order = users_strongest_first(access) if multipliers else np.zeros(0, int)
        self.users: list[int] = order.tolist()
        self.schedule = new_schedule(phases, order, len(self.antennas))
        self.rewards = new_reward_state(report, instance.users, scale)
        demand = new_demand(access, follows_demand)
        memory, swap_work = new_user_memory(access, order, rules), new_swap_work(backhaul, demand)
        self.buffers = Buffers(
            rules=rules,
            access=access,
            backhaul=backhaul,
            multipliers=multipliers or fixed_multipliers(0.0, 0),
            schedule=self.schedule,
            rewards=self.rewards,
            memory=memory,
            swap_work=swap_work,
            sky=sky or still_sky(),
            task=task,
            offers=new_offers(access, order if rules.has_state else order[:0], demand),
            moves=new_moves(max(len(memory.effects), len(swap_work.effects))),
            out=out,
            sight=sight,
            elapsed=np.array([0.0, 1.0]),
        )
        self._pack()

    def _pack(self) -> None:
        self.table = pack(self.buffers)[None]
        self._classes: tuple = type(self.buffers.task), type(self.buffers.sight)
        if self._classes not in _KINDS:
            _KINDS[self._classes] = kind_of(self.buffers)
        self.kind = _KINDS[self._classes]

    def entry(self, kernel: Any) -> Any:
        """A kernel that takes packed rows, compiled for this kind of them."""
        return _entry(kernel, self._classes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._pack()  # a copy's arrays lie elsewhere

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"table": None, "kind": None}

    @property
    def allocation(self) -> Allocation:
        return Allocation(assignments_of(self.access), links_of(self.backhaul))

    def load(self, users: Sequence[Assignment], links: Sequence[Link] | None = None) -> None:
        """Replace the users, and the links if they are given."""
        if links is not None:
            for antenna in self.antennas:
                disconnect(self.backhaul, antenna)
            add_links(self.backhaul, links)
        self.access.cell[:] = self.access.subchannel[:] = NONE
        add_users(self.access, users)

    def revalue(self, pays: bool = False) -> None:
        """Bring the value up to date with the network. If `pays`, the change adds to the step's reward."""
        self.entry(revalue)(self.table[0], self.kind, pays)

    def units_of(self, moves: np.ndarray) -> np.ndarray:
        """The inverse of `user_move` or `link_move`, for the present player."""
        is_user, instance = self.schedule.turn == Turn.USER, self.instance
        first = FIRST_USER_UNIT if is_user else FIRST_LINK_UNIT
        subchannels = instance.access_subchannels if is_user else instance.backhaul_subchannels
        units, takes = np.full((len(moves), 2), NONE), moves >= first
        is_pair = is_user & (moves >= (first_pair := self.buffers.memory.first_pair))
        places, units[takes, 1] = np.divmod(
            (moves - np.where(is_pair, first_pair, first))[takes], subchannels
        )
        units[takes, 0] = self.access.covering[self.schedule.player, places] if is_user else places
        return units

    def user_move(self, user: int, cell: int, subchannel: int) -> int:
        """The move that puts the user on a unit, or out if `cell` is −1."""
        if cell == NONE:
            return STAY_OUT
        option = self.access.covering[user].tolist().index(cell)
        return FIRST_USER_UNIT + option * self.instance.access_subchannels + subchannel

    def link_move(self, satellite: int, subchannel: int) -> int:
        """The move by which an antenna chooses a unit, or passes if `satellite` is −1."""
        if satellite == NONE:
            return PASS
        return FIRST_LINK_UNIT + satellite * self.instance.backhaul_subchannels + subchannel
