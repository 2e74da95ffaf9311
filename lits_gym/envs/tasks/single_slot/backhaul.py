"""`Backhaul-v2`."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.envs.core.arguments import keeps_arguments
from lits_gym.envs.core.hooks import Channels
from lits_gym.envs.core.multiplier_rule import Weights, checked_weights
from lits_gym.envs.core.schedule import Phase
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.core.source import InstanceSource
from lits_gym.envs.core.vector import make_vector
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.shortlist import DEFAULT_SHORTLIST
from lits_gym.envs.tasks.single_slot.slot_env import SlotEnv
from lits_gym.errors import require_count, warn
from lits_gym.experts.smpc import match_initially
from lits_gym.network.backhaul import new_backhaul
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective
from lits_gym.network.scenario import Scenario


class BackhaulEnv(SlotEnv):
    """Swaps in one frozen slot: the half of the paper's problem (9) that SMPC solves.

    There are no users, so `overload` and `repair` change nothing. The task is to choose the antennas'
    satellites and subchannels, so that the terminals' rates C̃ have the largest weighted sum.

    - Start: SMPC's initial matching.
    - Turns: at most `sweeps` sweeps of the antennas.
    - Action: one of a `shortlist` of the antenna's moves: pass, the best response, drop the link, and then
      the next best. The antenna takes a unit (satellite, subchannel), and PC1–PC3 set the powers.
    - Observation: a context with the `Turn`, `StateFeature` and `ObjectiveFeature`, and for each action a row
      of `SwapFeature`. Under `channel_error_db` all of it is of an estimate of the channels.
    - Reward: the change in Σ λ C̃, where λ is `weights`: one number, or one for each terminal. With an
      `objective` it is the change in that, and a `Utility` is then of the linked terminals' C̃.
    - Ending: terminated after the last sweep or one that changes nothing, by a step that scores on the true
      channels. It is never truncated.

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
        weights: Weights = 1.0,
        sweeps: int = 40,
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
            None,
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
        self.weights, self.sweeps = weights, require_count("sweeps", sweeps, 1)
        are_unequal = len(np.unique(checked_weights("weights", weights, source.terminals))) > 1
        if are_unequal and self.objective:
            warn("weights have no effect beside an objective; put them in its function")

    def _start(self, instance: Instance) -> SlotState:
        backhaul = new_backhaul(instance, checked_weights("weights", self.weights, instance.terminals))
        match_initially(backhaul)
        return self._new_state(instance, backhaul, [Phase(Turn.BACKHAUL_ANTENNA, self.sweeps)])


make_batch = partial(make_vector, BackhaulEnv)
