"""One seed's training, from its last checkpoint: any imitation, and then the script's `learn`."""

from contextlib import closing
from pathlib import Path

import torch

from lits_gym.errors import InputError
from lits_gym.learning.imitation import imitate
from lits_gym.learning.run import Run
from lits_gym.learning.run_folder import Checkpoint, Plan, locked
from lits_gym.learning.script import Learn
from lits_gym.learning.trainer import Trainer
from lits_gym.runtime.pool import one_thread
from lits_gym.runtime.progress import Progress


def check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"device '{device}' cannot be used: {str(error).splitlines()[0][:160]}") from error


def train_seed(
    plan: Plan, folder: Path, learn: Learn, cores: int, device: str, quiet: bool = False
) -> Checkpoint:
    # The networks are tiny: more threads of torch or NumPy are slower, and change the rounding.
    with one_thread(), locked(folder), closing((trainer := Trainer(plan, folder, cores, device)).monitor):
        at, settings = trainer.at, plan.settings
        if settings.imitate and not (at.is_finished or at.curve):
            imitate(trainer, quiet)
        if at.is_finished:
            return at
        run, heading = Run(trainer), "" if quiet else f"training: {trainer.task.name}"
        try:
            with Progress(heading, settings.steps, min(at.steps, settings.steps)) as trainer.progress:
                learn(run)
        finally:
            if run.callback.env is not None:
                run.callback.env.close()
        if not at.is_finished:
            raise InputError(
                "nothing was trained: the script must call model.learn(run.steps), with run.callback"
            )
        return at
