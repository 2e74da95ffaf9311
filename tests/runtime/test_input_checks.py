import numpy as np
import pytest

from lits_gym.errors import InputError, InputWarning, require_count, require_flag, warn
from lits_gym.runtime.storage import read_text, user_path, write_text


@pytest.mark.parametrize("value", [1000, 1e3, np.int16(1000), np.float32(1000), np.array(1000)])
def test_a_count_may_be_any_whole_number(value):
    count = require_count("n", value, 1)
    assert (count, type(count)) == (1000, int)


@pytest.mark.parametrize("value", [0, 1.5, True, np.True_, "3", None, np.nan, np.inf, np.array([1, 2])])
def test_what_is_no_count(value):
    with pytest.raises(InputError, match="n must be a whole number from 1"):
        require_count("n", value, 1)


def test_flags():
    assert [require_flag("f", each) for each in (True, np.False_, 1, 0)] == [True, False, True, False]
    for value in "false", 2, None, [True]:
        with pytest.raises(InputError, match="f must be True or False"):
            require_flag("f", value)


def test_a_warning_points_at_the_users_line():
    with pytest.warns(InputWarning, match="odd") as caught:
        warn("odd")
    assert caught[0].filename == __file__


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    write_text("~/a/b.txt", "text")
    assert (tmp_path / "a/b.txt").read_text() == read_text("~/a/b.txt") == "text"
    assert str(user_path("~draft.json")) == "~draft.json"
