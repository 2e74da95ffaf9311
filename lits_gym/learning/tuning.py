"""A stage that sets one number of an agent, by trying several values on the same training instances."""

import numpy as np

from lits_gym.envs.features import Turn, UserFeature
from lits_gym.envs.seeds import training_seed
from lits_gym.learning.recipe import TURNS, play_trial
from lits_gym.learning.trainer import Trainer, longest_episode
from lits_gym.policies.agent import Agent
from lits_gym.policies.scorer import Scorer
from lits_gym.runtime.pool import Pool

_CAUTIONS = (0.0, 30.0, 120.0)  # logits that a user's late move loses for adding overload
_WARMINGS = (1.0, 2.0, 4.0)  # factors on the temperature
# A little overload at the end can set off an avalanche of repair. That is too rare for gradients or
# validation to show, so of the values that are this near the best, the largest is kept.
_TOLERANCE = 0.001


def tune(trainer: Trainer) -> None:
    """Tune the users' caution or, in a task without users, the antennas' temperature."""
    stage, at, rng = trainer.stage, trainer.at, trainer.rng()
    turn, envs = TURNS[stage.task][0], stage.make_envs()
    scorer = at.agent.scorer_for(turn, stage.layout)
    name, values, changed = (
        ("caution", _CAUTIONS, _warier) if turn == Turn.USER else ("warming", _WARMINGS, _warmer)
    )
    role = stage.layout.role(turn)
    agents = [Agent(at.agent.scorers | {role: changed(scorer, value)}, at.agent.origin) for value in values]
    episodes = max(stage.steps // (len(values) * longest_episode(envs)), len(envs))
    with Pool(trainer.cores) as pool:
        trials = [(stage, episode % len(envs), training_seed(rng), agents) for episode in range(episodes)]
        results = np.array(pool.map(play_trial, trials))
    shortfalls = (results.max(axis=1, keepdims=True) - results) / np.abs(results).max(
        axis=1, keepdims=True
    ).clip(1e-9)
    means = shortfalls.mean(axis=0)
    chosen = np.flatnonzero(means <= means.min() + (_TOLERANCE if turn == Turn.USER else 0.0))[-1]
    at.agent, at.best = agents[chosen], None  # so that it is the run's agent, whatever validation says
    trainer.monitor.log({f"tuning/{name}": values[chosen]}, at.steps + stage.steps)
    trainer.record(stage.steps, is_last=True)


def _warier(scorer: Scorer, logits: float) -> Scorer:
    linear = scorer.linear.copy()
    linear[1, UserFeature.OVERLOADS] -= logits
    return scorer._replace(linear=linear)


def _warmer(scorer: Scorer, factor: float) -> Scorer:
    return scorer._replace(temperature=factor * scorer.temperature)
