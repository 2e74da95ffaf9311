"""`Association-v2`."""

from functools import partial
from pathlib import Path
from typing import Any

from lits_gym.envs.core.arguments import keeps_arguments
from lits_gym.envs.core.hooks import Channels
from lits_gym.envs.core.multiplier_rule import MultiplierRule, Weights
from lits_gym.envs.core.schedule import Phase
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.core.source import InstanceSource
from lits_gym.envs.core.vector import make_vector
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.shortlist import DEFAULT_SHORTLIST
from lits_gym.envs.tasks.single_slot.slot_env import SlotEnv
from lits_gym.errors import require_count
from lits_gym.experts.smpc import match_initially, swap_until_stable
from lits_gym.network.backhaul import new_backhaul
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective
from lits_gym.network.scenario import Scenario


class AssociationEnv(SlotEnv):
    """User association in one frozen slot: the half of the paper's problem (9) that TUASA solves.

    The satellite links are fixed. The task is to choose the users' cells and subchannels, so that the
    objective is largest and no cell's rate R exceeds its backhaul capacity C.

    - Start: nobody served, over the links that SMPC finds at equal weights.
    - Turns: at most `sweeps` sweeps of the users, the strongest user first.
    - Action: one of a `shortlist` of the user's moves: stay, the best response, leave, and then the next
      best. The user takes a unit (cell, subchannel), and may move a second user out of its way. Moves that
      add overload are masked, unless `overload` is "priced".
    - Observation: a context with the `Turn`, `StateFeature` and `ObjectiveFeature`, and for each action a row
      of `UserFeature` and `PairFeature`. Under `channel_error_db` all is of an estimate of the channels.
    - Reward: the change in the Lagrangian (10), which is the objective plus Σ λ (C − R). The objective is
      the users' total rate plus μ for each one served, or else `objective`. `multipliers` sets λ.
    - Ending: terminated after the last sweep or one that changes nothing, by a step that scores on the true
      channels and drops users by the rule `repair` until no cell is overloaded. It is never truncated.

    With `observation="channels"` a player sees its raw channels in place of the features, and has an action
    for each unit. docs/channels.md describes that form.

    It plays instances drawn from `scenario` (a preset, a TOML file or a `Scenario`, whose settings may follow
    as keywords), or always the same `instance`. docs/environments.md explains each argument.
    """

    has_antennas = False

    @keeps_arguments
    def __init__(
        self,
        scenario: str | Path | Scenario | None = None,
        *,
        instance: str | Path | Instance | None = None,
        objective: Objective | str | None = None,
        multipliers: str | Weights = "tight",
        sweeps: int = 6,
        observation: str = "features",
        shortlist: int | None = DEFAULT_SHORTLIST,
        overload: str = "masked",
        repair: str | None = None,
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
            channel_error_db=channel_error_db,
            critic_state=critic_state,
            running_fairness=running_fairness,
            render_mode=render_mode,
        )
        self.sweeps = require_count("sweeps", sweeps, 1)

    def _start(self, instance: Instance) -> SlotState:
        backhaul = new_backhaul(instance)
        match_initially(backhaul)
        swap_until_stable(backhaul)
        phases = [Phase(Turn.USER, self.sweeps)]
        return self._new_state(instance, backhaul, phases)


make_batch = partial(make_vector, AssociationEnv)
