import dataclasses
import itertools
import pickle
import warnings
from pathlib import Path

import gymnasium
import matplotlib
import numpy as np
import pytest
from envs.catalogue import BACKHAUL, ENV_IDS, JOINT, PASS, SMALL, STRICT, edge_instances, make, random_steps
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from PIL import Image

from lits_gym import Allocation, generate, load_allocation, load_instance, make_policy, play, score, solve
from lits_gym.cli import main
from lits_gym.drawing import style
from lits_gym.drawing.picture import Picture
from lits_gym.drawing.scene import Scene
from lits_gym.policies.replay import Replay, record_scenes

pytestmark = STRICT
DATA = Path(__file__).parent.parent / "data"
TINY, OVERLOADED = str(DATA / "tiny.npz"), str(DATA / "tiny.overloaded.json")
SHAPE = (640, 800, 3)
MAP, SKY, CHART = np.s_[90:415, 65:390], np.s_[90:430, 440:], np.s_[475:605]


def pixels(frame, colour):
    return int(np.all(frame == np.round(255 * np.array(to_rgb(colour))), axis=2).sum())


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_frame_from_kept_layers_equals_one_drawn_afresh(env_id):
    env = make(env_id, render_mode="rgb_array")
    frames = [env.render() for _ in itertools.islice(random_steps(env, 1, masked_share=0.5), 6)]
    assert {(frame.shape, frame.dtype.name) for frame in frames} == {(SHAPE, "uint8")}
    assert not np.array_equal(frames[-1], frames[-2])
    twin = pickle.loads(pickle.dumps(env))  # which has no viewer yet
    assert np.array_equal(frames[-1], twin.render())
    assert not pyplot.get_fignums()


def test_another_instance_is_drawn_on_a_new_background():
    kept, (first, second) = Picture(), (Scene(generate(SMALL, seed), Allocation()) for seed in (0, 1))
    kept.frame([first])
    assert np.array_equal(kept.frame([second]), Picture().frame([second]))


def test_the_sky_is_darkest_toward_a_rain_cell():
    dry = generate("tiny", 0)
    rain = {"rain_cell_peak_mm_per_h": 100, "rain_cell_height_km": 4, "rain_cell_carrier_ghz": 30}
    skies = [
        Picture().frame([Scene(dataclasses.replace(dry, rain_cell_xy_m=[xy_m], **rain), Allocation())])[SKY]
        for xy_m in ([2000, 0], [-2000, 0], [0, 2000], [0, -2000])
    ]
    east, west, north, south = np.mean(skies, axis=3)
    assert (east - west)[:, :150].mean() > 10 and (east - west)[:, 190:].mean() < -10
    assert (north - south)[:150].mean() < -10 and (north - south)[190:].mean() > 10


def test_overload_is_marked_on_the_map_and_the_chart_only_when_there_is_some():
    instance, picture = load_instance(TINY), Picture()
    for name, is_overloaded in ("overloaded", True), ("feasible", False):
        allocation = load_allocation(DATA / f"tiny.{name}.json")
        assert ("9d" in score(instance, allocation).violations) == is_overloaded
        frame = picture.frame([Scene(instance, allocation)])
        for panel in MAP, CHART:
            assert (pixels(frame[panel], style.OVERLOAD_COLOUR) > 10) == is_overloaded


def test_terminals_bars_are_as_tall_as_their_capacities():
    instance = generate(SMALL, 0)
    links = solve(instance, "greedy", "backhaul").links[:-3]
    frame = Picture().frame([Scene(instance, Allocation(links=links), backhaul_only=True)])
    centres = 800 * (0.085 + 0.89 * (np.arange(4) + 0.7) / 4.4)
    heights = np.array([pixels(frame[CHART][:, [round(x)]], style.LSC.colour) for x in centres])
    capacity_mbps = score(instance, Allocation(links=links)).terminal_mbps
    assert heights == pytest.approx(capacity_mbps * heights.max() / capacity_mbps.max(), abs=3)
    assert heights.max() > 40


def test_a_satellite_in_the_east_is_drawn_on_the_right():
    instance = generate(dataclasses.replace(SMALL, satellites=1), 0)
    instance = dataclasses.replace(instance, azimuth_deg=[90.0], elevation_deg=np.full((4, 1), 45.0))
    sky = Picture().frame([Scene(instance, Allocation())])[SKY]
    colour = style.SATELLITE_MARK["color"]
    assert pixels(sky[150:210, 250:], colour) == pixels(sky, colour) > 30


def test_the_title_has_the_caption_and_the_backhaul_task_shows_terminals():
    env = make(BACKHAUL, channel_error_db=1).unwrapped
    env.reset(seed=0)
    scene = env.scene("mine")
    assert scene.title == "mine  ·  estimated channels  ·  sweep 1, terminal 0"
    assert scene.backhaul_only


def test_a_pass_shows_what_it_carried_net_of_handovers():
    env = make(PASS, backhaul_only=True).unwrapped
    info = play(env, make_policy("random"), 0)
    assert f"{info['backhaul_mbps']:.0f} Mbit/s" in env.scene().so_far


@pytest.mark.parametrize("name", ["no visible satellite", "only the macro cell"])
def test_edge_cases_draw(name):
    instance = edge_instances()[name]
    allocation = solve(instance, "greedy")
    frame = Picture(2).frame([Scene(instance, allocation, backhaul_only=each) for each in (False, True)])
    assert frame.shape == (640, 1600, 3)
    assert pixels(frame[MAP], style.MACRO.colour) > 20


@pytest.mark.parametrize("missing", [["user_xy_m"], ["cell_xy_m", "azimuth_deg"]])
def test_without_positions_users_and_links_are_still_drawn(missing):
    instance, picture = dataclasses.replace(generate(SMALL, 0), **dict.fromkeys(missing)), Picture()
    empty, full = (
        picture.frame([Scene(instance, each)]) for each in (Allocation(), solve(instance, "best-response"))
    )
    for panel in MAP, SKY, CHART:
        assert np.any(empty[panel] != full[panel], axis=2).sum() > 200


def test_a_network_of_hundreds_of_cells_draws():
    instance = generate(dataclasses.replace(SMALL, tscs=250, lscs=250, satellites=48, users=300), 0)
    frame = Picture().frame([Scene(instance, solve(instance, "greedy"))])
    assert pixels(frame[SKY], style.SATELLITE_MARK["color"]) > 200


def test_record_video_gets_frames(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = make(JOINT, scenario="tiny", sweeps=1, rounds=0, render_mode="rgb_array")
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path / "videos"), lambda episode: True)
    steps = len(list(random_steps(env, 0)))
    env.close()
    (path,) = (tmp_path / "videos").glob("*.mp4")
    warnings.filterwarnings("ignore", category=DeprecationWarning, module="moviepy")  # under NumPy 2.5
    with moviepy.VideoFileClip(path) as clip:
        assert clip.size == [800, 640]
        assert clip.duration * clip.fps == pytest.approx(steps + 1, abs=1)


def test_human_mode_without_a_display_says_so_once_and_plays_on(caplog):
    matplotlib.use("agg")
    env = make(JOINT, render_mode="human")
    assert len(list(random_steps(env, 0))) > 24
    assert env.render() is None
    env.close()
    assert ["rgb_array" in each.message for each in caplog.records if each.name == "lits_gym"] == [True]
    assert not pyplot.get_fignums()


def test_human_mode_shows_the_frames_in_one_window(monkeypatch):
    matplotlib.use("agg")
    monkeypatch.setattr(
        "matplotlib.backends.backend_agg.FigureCanvasAgg.required_interactive_framework", "headless"
    )
    monkeypatch.setattr("matplotlib.figure.Figure.show", lambda figure: None)
    seen, plain = make(JOINT, render_mode="human"), make(JOINT, render_mode="rgb_array")
    for env in seen, plain:
        next(random_steps(env, 0))
    assert len(pyplot.get_fignums()) == 1
    assert np.array_equal(pyplot.gcf().axes[0].images[0].get_array(), plain.render())
    seen.close()
    assert not pyplot.get_fignums()


def test_an_animation_runs_from_the_start_to_each_policys_result():
    names = ["greedy", "best-response"]
    moments = record_scenes([Replay(name, make_policy(name), make(JOINT).unwrapped) for name in names], 3, 5)
    assert len(moments) == 5
    for name, first, last in zip(names, moments[0], moments[-1], strict=True):
        env = make(JOINT)
        play(env, make_policy(name), 3)
        assert not first.allocation.users
        assert last.allocation == env.unwrapped.allocation
        assert np.array_equal(last.instance.access_snr, generate(SMALL, 3).access_snr)


@pytest.mark.parametrize(
    ("words", "name", "size", "frames"),
    [
        ([TINY, OVERLOADED], "given.PNG", (1440, 1152), 1),
        ([TINY, "--policies", "smpc", "--task", "backhaul"], "solved.png", (1440, 1152), 1),
        (["--scenario", "tiny", "--policies", "random", "tuasa", "--frames", "3"], "two.gif", (1600, 640), 3),
    ],
)
def test_render_command(tmp_path, words, name, size, frames):
    assert main(["render", *words, "--out", str(tmp_path / name)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {name, ".lits-written"}
    with Image.open(tmp_path / name) as image:
        assert (image.size, image.n_frames) == (size, frames)


@pytest.fixture(scope="module")
def rendered(tmp_path_factory):
    """A folder with files that `lits render` may replace, and with two that it may not."""
    folder = tmp_path_factory.mktemp("rendered")
    assert main(["render", TINY, OVERLOADED, "--out", str(folder / "x.png")]) == 0
    assert (
        main(["render", TINY, "--policies", "greedy", "--frames", "2", "--out", str(folder / "x.gif")]) == 0
    )
    for name in "x.mp4", "mine.png":
        (folder / name).write_text("old")
    return folder


@pytest.mark.parametrize(
    ("words", "name", "cause"),
    [
        ([TINY], "x.png", "--policies"),
        ([TINY, OVERLOADED, "--policies", "tuasa"], "x.png", "either"),
        ([TINY, OVERLOADED], "x.gif", "one picture"),
        ([TINY, OVERLOADED], "x.mp4", ".gif"),
        ([TINY, "--policies", "tuasa", "--scenario", "paper"], "x.png", "--scenario"),
        ([TINY, "--policies", "tuasa", "gredy"], "x.gif", "did you mean 'greedy'"),
        ([TINY, "--policies", "tuasa", "--task", "jiont"], "x.png", "did you mean 'joint'"),
        ([TINY, "--policies", "tuasa", "--seed", "-1"], "x.gif", "--seed"),
        ([TINY, "--policies", "tuasa", "--frames", "1"], "x.gif", "--frames"),
        (["absent.npz", OVERLOADED], "x.png", "absent.npz"),
        ([TINY, OVERLOADED], "mine.png", "was not written by lits render"),
    ],
)
def test_a_mistake_gets_one_line_and_keeps_the_old_file(rendered, capsys, words, name, cause):
    old = (out := rendered / name).read_bytes()
    assert main(["render", *words, "--out", str(out)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert out.read_bytes() == old
