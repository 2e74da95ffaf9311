"""A policy and the baselines on the validation instances, which make a run's curve and choose its agent."""

from collections.abc import Iterable, Sequence

import numpy as np

from lits_gym.drawing.scene import Scene
from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.seeds import validation_seed
from lits_gym.envs.tasks import find_task
from lits_gym.learning.run_folder import Plan
from lits_gym.policies.env_arguments import env_for
from lits_gym.policies.evaluation import Measured, measure, metrics_of
from lits_gym.policies.lookup import make_policy
from lits_gym.policies.own_metrics import find_metrics, with_metrics
from lits_gym.policies.policy import Policy, play, play_each

_WORST = "worst_ratio_to_best_response"  # among several scenarios
_STRONGER_RIVAL = "local-search"  # which is validated too, where the task has it
Played = list[dict[str, float]]  # the metrics of each episode


class Validation:
    """The episodes of "agent" and of the baselines, by their names."""

    def __init__(self, plan: Plan, episodes: dict[str, Played], scene: Scene | None) -> None:
        self._plan, self._episodes, self.scene = plan, episodes, scene
        self.task = find_task(plan.settings.task)
        self.metric = self.task.columns.judged_by(plan.settings.env)
        self.means = {name: _means(each) for name, each in episodes.items()}

    def ratio_to_expert(self, name: str) -> float | None:
        expert = self.means[self.task.baselines.expert][self.metric]
        return self.means[name][self.metric] / expert if expert > 0 else None

    def ratios_to_rival(self) -> dict[str, float]:
        """The agent's on each scenario, if there are several."""
        ratios, names = {}, list(self._plan.scenarios)
        for index, name in enumerate(names if len(names) > 1 else ()):
            agent, rival = (
                _means(self._episodes[each][index :: len(names)])[self.metric]
                for each in ("agent", self.task.baselines.rival)
            )
            ratios[name] = 1.0 + (agent - rival) / (abs(rival) or 1.0)
        return ratios

    def point(self) -> dict[str, float]:
        """Of the learning curve: each policy's main metric, and what else may choose the best agent."""
        settings, chosen = self._plan.settings, self._plan.settings.criterion()
        point = {name: each[self.metric] for name, each in self.means.items()}
        for name in (*find_metrics(settings.metric, self.task), *(chosen[:1] if chosen else ())):
            point[name] = self.means["agent"][name]
        if ratios := self.ratios_to_rival():
            point[_WORST] = min(ratios.values(), key=lambda each: self.task.columns.sign * each)
        return point

    def score(self) -> tuple[float, int]:
        """What the best agent is chosen by, and −1 if less is better. By default it is its worst scenario."""
        point = self.point()
        usual = _WORST if _WORST in point else "agent", self.task.columns.sign
        name, sign = self._plan.settings.criterion() or usual
        return point[name], sign


class Validator:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._task = plan, find_task(plan.settings.task)
        self._arguments = plan.settings.env_settings_for(self._task.name)
        self._metrics = find_metrics(plan.settings.metric, self._task)
        scenarios = list(plan.scenarios.values())
        count = max(plan.settings.validation_episodes, len(scenarios))
        self._scenarios = [scenarios[index % len(scenarios)] for index in range(count)]
        self._seeds = list(map(validation_seed, range(count)))
        self._baselines: dict[str, Played] = {}  # which play only once

    def validate(self, policy: Policy) -> Validation:
        task, baselines = self._task, self._task.baselines
        envs = [env_for(policy, task, scenario=each, **self._arguments) for each in self._scenarios]
        for name in baselines.expert, baselines.rival, *{_STRONGER_RIVAL}.intersection(baselines.others):
            if name not in self._baselines:
                cases = zip(self._scenarios, self._seeds, strict=True)
                played = (
                    measure(make_policy(name, task.name), task, *case, **self._arguments) for case in cases
                )
                self._baselines[name] = self._with_own_metrics(played, envs)
        episodes = {"agent": self._with_own_metrics(self._play(policy, envs), envs), **self._baselines}
        return Validation(self._plan, episodes, None if task.is_own else envs[0].scene("agent"))

    def _play(self, policy: Policy, envs: list[MatchingEnv]) -> list[Measured]:
        if self._metrics and not self._task.is_single_slot:  # a batch would go on, and forget the rates
            infos = [play(env, policy, seed) for env, seed in zip(envs, self._seeds, strict=True)]
        else:
            infos = play_each(envs, policy, [(seed, None) for seed in self._seeds])
        kept = (
            (env.allocation if self._task.is_single_slot else None, env.mean_user_mbps())
            if self._metrics
            else ()
            for env in envs
        )
        return [Measured(metrics_of(info, self._task), *each) for info, each in zip(infos, kept, strict=True)]

    def _with_own_metrics(self, episodes: Iterable[Measured], envs: Sequence[MatchingEnv]) -> Played:
        return [
            with_metrics([each], self._metrics, self._task, env, seed)[0].metrics
            for each, env, seed in zip(episodes, envs, self._seeds, strict=True)
        ]


def _means(episodes: Played) -> dict[str, float]:
    return {key: float(np.mean([each[key] for each in episodes])) for key in episodes[0] if key != "seconds"}
