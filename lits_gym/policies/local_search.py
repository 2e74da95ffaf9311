"""`local-search`: the strongest rule that only climbs."""

from typing import Any

import numpy as np

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.observe.features import Turn, UserFeature
from lits_gym.envs.tasks import Task
from lits_gym.policies.autoplay import BEST_RESPONSE, LOCAL_SEARCH, rule_action
from lits_gym.policies.experts import BestResponse

_MOST_SWEEPS = 100  # each move gains, so a phase ends by itself long before
# Under a function of `Rates`, users first climb its stand-in, which rounds off corners where a climb stalls.
_STAND_IN_SWEEPS = 12


class LocalSearch(BestResponse):
    """A user takes the best move of one or two users, and an antenna the swap that adds most headroom."""

    play_sweep = BestResponse.play_sweep  # `episode` takes a subclass's own as leave to skip its `act`

    def _rule_on(self, env: MatchingEnv) -> int:
        return LOCAL_SEARCH if env.ranks_by_headroom else BEST_RESPONSE

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        env = self.env
        if env.own_gains and env.turn == Turn.USER and env.schedule.sweeps_done < _STAND_IN_SWEEPS:
            buffers = env.state.buffers
            action = rule_action(
                env, LOCAL_SEARCH, mask, buffers.moves._replace(gain=env.own_gains.stand_in_gains)
            )
            if not buffers.out.rows[action, UserFeature.CURRENT]:
                return action
        return super().act(observation, mask)

    def env_defaults(self, task: Task) -> dict[str, Any]:
        return {"shortlist": None, "sweeps" if task.is_single_slot else "user_sweeps": _MOST_SWEEPS}
