"""Job functions for the tests of `run_jobs`, in a module that workers can import."""

import os
import signal
import time
from pathlib import Path

import numpy as np

from lits_gym.errors import InputError


def draw(seed):
    return {"values": tuple(np.random.default_rng(seed).random(2)), seed: float("inf")}


def square(number, log, deaths=0):
    """Adds its process to a log of the job's starts, and dies on the first `deaths` of them."""
    path = Path(f"{log}-{number}.starts")  # a folder that the job named would count as its input
    with path.open("a") as file:
        print(os.getpid(), file=file)
    if len(starts(log, number)) <= deaths:
        os._exit(1)
    return number**2


def starts(log, number):
    path = Path(f"{log}-{number}.starts")
    return [int(line) for line in path.read_text().split()] if path.exists() else []


def square_or_hang(number, log):
    """Job 0 finishes; the others wait for as long as the log's file `-hold` is there."""
    result = square(number, log)
    while number and Path(f"{log}-hold").exists():
        time.sleep(0.02)
    return result


def fail():
    raise InputError("users must be 3")


def surroundings():
    return [os.environ["OMP_NUM_THREADS"], os.environ["OPENBLAS_NUM_THREADS"], str(Path.cwd())]


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    raise AssertionError("the condition never came to hold")


def is_running(pid):
    """Linux only. A process that has ended but that nobody has collected does not count."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def hear_ctrl_c():
    """A test run in the background ignores the signal, and its children would too."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
