"""`local-search`: the strongest rule that only climbs."""

from typing import Any

import numpy as np

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.observe.features import Turn, UserFeature
from lits_gym.envs.tasks import Task
from lits_gym.policies.autoplay import BEST_RESPONSE, LOCAL_SEARCH, rule_action
from lits_gym.policies.experts import BestResponse

_MOST_SWEEPS = 100  # each move gains, so a phase ends by itself long before
# Under a function of `Rates`, a climb stalls at its corners. So users first climb its stand-in, which each
# sweep makes as if all rates were higher or lower, by turns and by ever less.
_STRETCHES = [(1.0 + 1.5 * 0.85**sweep) ** (1 if sweep % 2 else -1) for sweep in range(1, 17)]


class LocalSearch(BestResponse):
    """A user takes the best move of one or two users, and an antenna the swap that adds most headroom."""

    play_sweep = BestResponse.play_sweep  # `episode` takes a subclass's own as leave to skip its `act`

    def _rule_on(self, env: MatchingEnv) -> int:
        return LOCAL_SEARCH if env.ranks_by_headroom else BEST_RESPONSE

    def reset(self, env: MatchingEnv) -> None:
        super().reset(env)
        if env.own_gains and env.has_users:
            env.own_gains.stretches = list(_STRETCHES)

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        env = self.env
        if env.own_gains and env.own_gains.stretches and env.turn == Turn.USER:
            buffers = env.state.buffers
            action = rule_action(
                env, LOCAL_SEARCH, mask, buffers.moves._replace(gain=env.own_gains.stand_in_gains)
            )
            if not buffers.out.rows[action, UserFeature.CURRENT]:
                return action
        return super().act(observation, mask)

    def env_defaults(self, task: Task) -> dict[str, Any]:
        return {"shortlist": None, "sweeps" if task.is_single_slot else "user_sweeps": _MOST_SWEEPS}
