"""What TensorBoard shows."""

import dataclasses
import math
import time
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import HParam, Image, Logger, TensorBoardOutputFormat
from torch.utils.tensorboard import SummaryWriter

from lits_gym.drawing.picture import Picture
from lits_gym.learning.run_folder import Plan
from lits_gym.learning.validation import Validation

_LEAST_PICTURE_GAP_S = 5.0  # or drawing would take most of a short run's time


class _Writer(TensorBoardOutputFormat):
    """Hides what a killed run wrote after its last checkpoint."""

    def __init__(self, folder: Path, steps_done: int) -> None:
        self.writer = SummaryWriter(str(folder), purge_step=steps_done + 1)
        self._is_closed = False


class Monitor:
    """The agent and each expert are separate TensorBoard runs with the same tags, so they share charts."""

    def __init__(self, folder: Path, plan: Plan, steps_done: int) -> None:
        self._folder, self._plan, self._steps_done = folder / "tensorboard", plan, steps_done
        self._writers: dict[str, _Writer] = {}
        self._picture, self._drawn = Picture(), -math.inf

    def logger(self, name: str = "agent") -> Logger:
        """For one TensorBoard run."""
        if name not in self._writers:
            self._writers[name] = _Writer(self._folder / name, self._steps_done)
        return Logger(None, [self._writers[name]])

    def log(self, values: dict[str, Any], steps: int, name: str = "agent") -> None:
        logger = self.logger(name)
        for tag, value in values.items():
            logger.record(tag, value)
        logger.dump(steps)

    def log_settings(self, algorithm: str) -> None:
        """With the algorithm of the script's model, whatever the flags say."""
        flat: dict[str, Any] = {"scenario": ", ".join(self._plan.scenarios)}
        for name, value in dataclasses.asdict(self._plan.settings).items():
            is_group = isinstance(value, dict)
            flat |= {f"{name}.{key}": each for key, each in value.items()} if is_group else {name: value}
        flat["algorithm"] = algorithm.lower()
        shown = {name: each if isinstance(each, int | float) else str(each) for name, each in flat.items()}
        self.log({"settings": HParam(shown, {"validation/ratio_to_expert": 0.0})}, 0)

    def log_validation(self, validation: Validation, steps: int) -> None:
        task = validation.task
        hidden = task.columns.hidden if validation.metric == task.columns.main else ()
        for name, means in validation.means.items():
            ratio = validation.ratio_to_expert(name)
            shown = {key: each for key, each in means.items() if key not in hidden}
            shown |= {} if ratio is None else {"ratio_to_expert": ratio}
            self.log({f"validation/{key}": each for key, each in shown.items()}, steps, name)
        ratios = validation.ratios_to_rival()
        self.log({f"validation_{task.baselines.rival_ratio}/{name}": ratios[name] for name in ratios}, steps)
        if validation.scene and time.monotonic() - self._drawn > _LEAST_PICTURE_GAP_S:
            self.log({"validation/allocation": Image(self._picture.frame([validation.scene]), "HWC")}, steps)
            self._drawn = time.monotonic()

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()
