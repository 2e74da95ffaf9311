"""`LITS-v3`, and `LITS-v2`, which is the same with two other arguments."""

from functools import partial
from pathlib import Path
from typing import Any

from lits_gym.envs.core.arguments import keeps_arguments
from lits_gym.envs.core.hooks import Channels, FirstAllocation, first_allocation
from lits_gym.envs.core.multiplier_rule import MultiplierRule, Weights
from lits_gym.envs.core.schedule import Phase
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.core.source import InstanceSource
from lits_gym.envs.core.vector import make_vector
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.shortlist import DEFAULT_SHORTLIST
from lits_gym.envs.tasks.single_slot import LITS_V2
from lits_gym.envs.tasks.single_slot.slot_env import SlotEnv
from lits_gym.errors import require_count, require_flag
from lits_gym.experts.smpc import match_initially
from lits_gym.network.access import add_users
from lits_gym.network.backhaul import add_links, new_backhaul
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective
from lits_gym.network.scenario import Scenario
from lits_gym.runtime.references import own_function

_MOST_ROUNDS = 1_000_000


class LitsEnv(SlotEnv):
    """The paper's joint problem (9), in one frozen slot.

    Users send to cells, and each LSC forwards its traffic over its terminal's links to satellites. The task
    is to choose the users' cells and subchannels and the antennas' satellites and subchannels, so that the
    objective is largest and no cell's rate R exceeds its backhaul capacity C.

    - Start: the allocation that `start` returns, or else nobody served over SMPC's initial matching.
    - Turns: at most `opening_sweeps` sweeps of the antennas, and at most `sweeps` of the users. Then come
      `rounds` rounds, each with at most `swap_sweeps` sweeps of the antennas, and then the users again. A
      sweep that changes nothing ends its phase.
    - Action: one of a `shortlist` of the player's moves: stay, the best response, leave, and then the next
      best. A user takes a unit (cell, subchannel), and may move a second user out of its way. An antenna
      takes a unit (satellite, subchannel), and PC1–PC3 set the powers. Moves that add overload are masked,
      unless `overload` is "priced".
    - Observation: a context with the `Turn`, `StateFeature` and `ObjectiveFeature`, and a row for each
      action. A user's rows have `UserFeature` and `PairFeature`, and an antenna's `SwapFeature` and
      `HeadroomFeature`. Headroom scores each LSC's spare capacity, by its unmet demand if `follows_demand`.
      Under `channel_error_db` all of it is of an estimate of the channels.
    - Reward: the change in the Lagrangian (10), which is the objective plus Σ λ (C − R). The objective is
      the users' total rate plus μ for each one served, or else `objective`. `multipliers` sets λ.
    - Ending: terminated after the last phase, by a step that scores on the true channels and drops users by
      the rule `repair` until no cell is overloaded. It is never truncated.

    With `observation="channels"` a player sees its raw channels in place of the features, and has an action
    for each unit. docs/channels.md describes that form.

    It plays instances drawn from `scenario` (a preset, a TOML file or a `Scenario`, whose settings may follow
    as keywords), or always the same `instance`. docs/environments.md explains each argument.
    """

    @keeps_arguments
    def __init__(
        self,
        scenario: str | Path | Scenario | None = None,
        *,
        instance: str | Path | Instance | None = None,
        objective: Objective | str | None = None,
        multipliers: str | Weights = "tight",
        sweeps: int = 1,
        swap_sweeps: int = 1,
        rounds: int = 11,
        opening_sweeps: int = 2,
        follows_demand: bool = True,
        start: FirstAllocation | str | None = None,
        observation: str = "features",
        shortlist: int | None = DEFAULT_SHORTLIST,
        overload: str = "masked",
        repair: str | None = None,
        equal_power: bool = False,
        channels: Channels | str | None = None,
        channel_error_db: float = 0.0,
        critic_state: bool = True,
        running_fairness: bool = True,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self.check_keywords(settings)
        source = InstanceSource(scenario, instance, settings, channels)
        super().__init__(
            source,
            MultiplierRule(multipliers, source.cells),
            objective=objective,
            observation=observation,
            shortlist=shortlist,
            overload=overload,
            repair=repair,
            equal_power=equal_power,
            channel_error_db=channel_error_db,
            critic_state=critic_state,
            running_fairness=running_fairness,
            render_mode=render_mode,
        )
        self.sweeps = require_count("sweeps", sweeps, 1)
        self.swap_sweeps = require_count("swap_sweeps", swap_sweeps, 1)
        self.rounds = require_count("rounds", rounds, 0, _MOST_ROUNDS)
        self.opening_sweeps = require_count("opening_sweeps", opening_sweeps, 0)
        self.follows_demand = require_flag("follows_demand", follows_demand)
        self.start = own_function("start", start)

    def _start(self, instance: Instance) -> SlotState:
        backhaul = new_backhaul(instance)
        first = self.start and first_allocation(self.start, instance, self.episode_rng())
        if first:
            add_links(backhaul, first.links)
        else:
            match_initially(backhaul)
        association, swaps = Phase(Turn.USER, self.sweeps), Phase(Turn.JOINT_ANTENNA, self.swap_sweeps)
        opening = [Phase(Turn.JOINT_ANTENNA, self.opening_sweeps)] if self.opening_sweeps else []
        phases = [*opening, association] + [swaps, association] * self.rounds
        state = self._new_state(instance, backhaul, phases)
        if first:
            add_users(state.access, first.users)
        return state


make_batch = partial(make_vector, LitsEnv)
# In the entry points and not in the id's keywords, so that an id registered on them plays -v2 too
make_v2, make_batch_v2 = (partial(each, **LITS_V2.arguments) for each in (LitsEnv, make_batch))
