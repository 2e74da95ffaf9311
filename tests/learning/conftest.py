from contextlib import contextmanager

import numpy as np
import pytest

from lits_gym.learning.trainer import Trainer


@pytest.fixture(autouse=True)
def _without_pictures(monkeypatch):
    """Drawing takes most of a short run's time. The run that test_training.py shares still draws."""
    monkeypatch.setattr("lits_gym.learning.monitor.Picture.frame", lambda *_: np.zeros((2, 2, 3), np.uint8))
    monkeypatch.setattr("lits_gym.experiments.training_run.draw_curves", lambda *_: None)
    monkeypatch.setattr("lits_gym.experiments.outputs.draw_ratios", lambda *_: None)


@pytest.fixture
def interrupted():
    """A block in which Ctrl-C comes after the first update, or the first for which `when(trainer)` holds."""
    record = Trainer.record_update

    @contextmanager
    def block(when=lambda trainer: True):
        def record_and_stop(trainer, *arguments):
            record(trainer, *arguments)
            if when(trainer):
                raise KeyboardInterrupt

        with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Trainer, "record_update", record_and_stop)
            yield

    return block
