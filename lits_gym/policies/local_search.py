"""`local-search`: the strongest rule that only climbs."""

from typing import Any

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.tasks import Task
from lits_gym.policies.autoplay import BEST_RESPONSE, LOCAL_SEARCH
from lits_gym.policies.experts import BestResponse

_MOST_SWEEPS = 100  # each move gains, so a phase ends by itself long before


class LocalSearch(BestResponse):
    """A user takes the best move of one or two users, and an antenna the swap that adds most headroom."""

    play_sweep = BestResponse.play_sweep  # `episode` takes a subclass's own as leave to skip its `act`

    def _rule_on(self, env: MatchingEnv) -> int:
        return LOCAL_SEARCH if env.ranks_by_headroom else BEST_RESPONSE

    def env_defaults(self, task: Task) -> dict[str, Any]:
        return {"shortlist": None, "sweeps" if task.is_single_slot else "user_sweeps": _MOST_SWEEPS}
