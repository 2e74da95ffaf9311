"""Running a user's script in this process, and watching its learner."""

import contextlib
import runpy
import sys
from pathlib import Path
from unittest import mock

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

DATA = Path(__file__).resolve().parent.parent / "data"


def run_script(path, *flags):
    """Its exit status."""
    with mock.patch.object(sys, "argv", [str(path), *map(str, flags)]):
        try:
            runpy.run_path(str(path), run_name="__main__")
        except SystemExit as stop:
            return stop.code


@contextlib.contextmanager
def watching_updates(interrupt_at=None):
    """Lists all the weights that the model has before each update of PPO, and may press Ctrl-C before one."""
    seen = []

    def watched(update):
        def train(model):
            seen.append(torch.nn.utils.parameters_to_vector(model.policy.parameters()).detach().cpu().numpy())
            if len(seen) == interrupt_at:
                raise KeyboardInterrupt
            update(model)

        return train

    with (
        mock.patch.object(MaskablePPO, "train", watched(MaskablePPO.train)),
        mock.patch.object(PPO, "train", watched(PPO.train)),
    ):
        yield seen
