"""Rendering, videos and plots."""

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure

from mixed_traffic_env import drawing, make_config, rollout

IDS = ["MixedPlatoon-v0", "MixedRing-v0"]


@pytest.mark.parametrize("env_id", IDS)
def test_record_video(env_id, tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.make(env_id, render_mode="rgb_array", duration=1)
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "video"))
    env.reset(seed=0)
    for _ in range(10):
        env.step([-1.0])
    env.close()
    with moviepy.VideoFileClip(next((tmp_path / "video").glob("*.mp4"))) as clip:
        assert clip.fps == 10 and clip.duration == pytest.approx(1.05, abs=0.06)
        assert np.abs(clip.get_frame(0).astype(int) - clip.get_frame(0.9)).max() > 100


@pytest.mark.parametrize("env_id", IDS)
def test_the_window_shows_the_frame(env_id, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    pygame = pytest.importorskip("pygame")
    shown, drawn = (gym.make(env_id, render_mode=mode) for mode in ("human", "rgb_array"))
    for env in (shown, drawn):
        env.reset(seed=0)
        env.step([0.1])
    screen = pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1)
    assert np.array_equal(screen, drawn.render())
    shown.close()
    assert not pygame.display.get_init()


def test_stable_baselines_tiles_the_frames():
    envs = pytest.importorskip("mixed_traffic_env.sb3").MixedTrafficVecEnv(
        None, 2, render_mode="rgb_array"
    )
    envs.reset()
    assert np.array_equal(envs.render(), np.vstack(envs.get_images()))


def test_space_time_wraps_round_the_ring_and_is_coloured_by_speed():
    (episode,) = rollout(make_config("ovm-ring", duration=40), None, [0])
    (lines,) = drawing.space_time(episode, Figure().subplots()).collections
    rise = np.diff(np.array(lines.get_segments()), axis=1)[:, 0]
    assert rise[:, 1] / rise[:, 0] == pytest.approx(np.asarray(lines.get_array()), abs=0.3)


def test_speed_and_gap_plots_have_a_line_for_each_car():
    (episode,) = rollout(make_config(head="brake"), None, [0])
    assert len(drawing.speeds(episode, Figure().subplots()).lines) == 4
    lines = drawing.gaps(episode, Figure().subplots()).lines
    assert np.array_equal(np.transpose([line.get_ydata() for line in lines]), episode.spacing)


def test_a_long_platoon_is_drawn_behind_its_head_with_the_cavs_marked():
    class Coast:
        def predict(self, obs, state=None, episode_start=None, deterministic=True):
            return np.zeros((len(obs), 2)), None

    config = make_config(n_vehicles=200, cavs=[1, 100], head="steady", duration=2)
    ax = drawing.space_time(rollout(config, Coast(), [0])[0], Figure().subplots())
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([-0.02, -2])
