"""Two pictures of a claim. Each is drawn on `ax`, or on a new pyplot figure."""

import math

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from hinf_pi.handover.loops import check_kind, humans_loop, loop_of
from hinf_pi.models.traffic import Idm, Traffic
from hinf_pi.policy.claim import up
from hinf_pi.policy.controller import Policy
from mixed_traffic_env import Episode
from mixed_traffic_env.drawing import CAV_COLOUR, HUMAN_COLOUR
from mixed_traffic_env.errors import InputError

_SLOWEST, _FASTEST, _POINTS = 0.003, 30.0, 300  # rad/s
_REGION_COLOUR, _UNCOVERED_COLOUR = "#dcefdc", "#d55e00"


def plot_gain(policy: Policy, ax: Axes | None) -> Axes:
    """See `Policy.plot_gain`."""
    check_kind(policy, "plot_gain")
    ax, road = ax or _new_axes(), policy.model if isinstance(policy.model, Traffic) else None
    frequencies = np.geomspace(_SLOWEST, min(_FASTEST, math.pi / road.dt) if road else 1e3, _POINTS)
    if humans := road and humans_loop(road):
        gains = [*map(humans.gain, frequencies)] if humans.stable else np.full(_POINTS, np.nan)
        label = "humans alone" if humans.stable else "humans alone are unstable"
        ax.plot(frequencies, gains, HUMAN_COLOUR, label=label)
    ax.plot(frequencies, [*map(loop_of(policy).gain, frequencies)], CAV_COLOUR, label="this policy")
    level = f"certified: {up(policy.claim.gamma, 4)}" if policy.certified else "estimated"
    ax.axhline(policy.gamma, color="black", linestyle="--", linewidth=1, label=level)
    ax.set(xscale="log", xlabel="frequency (rad/s)", ylabel="gain for small waves, |z| / |w|")
    ax.set(xlim=frequencies[[0, -1]], ylim=(0, 1.1 * ax.get_ylim()[1]))
    ax.legend(frameon=False)
    return ax


def plot_region(policy: Policy, episode: Episode, ax: Axes | None) -> Axes:
    """See `Policy.plot_region`."""
    if not (isinstance(road := policy.model, Traffic) and road.humans):
        raise InputError("plot_region draws the humans of a design for small waves; this has none")
    if not isinstance(episode, Episode):
        raise InputError(f"episode is a {type(episode).__name__}; give one of those from rollout")
    road.on(episode.config)
    ax, humans = ax or _new_axes(), np.array(road.humans) - 1
    gaps, speeds = episode.state[:, 2 * humans], episode.state[:, 2 * humans + 1]
    bounds = policy.claim.bounds.reshape(-1, 2)[humans].min(axis=0)
    reach = np.maximum([abs(gaps).max(), abs(speeds).max()], np.nan_to_num(bounds, posinf=1.0))
    width, height = 1.25 * reach
    s, v = np.minimum(bounds, (width, height))
    closing = any(isinstance(car, Idm) for car in road.vehicles)
    region = "certified region" + (", which also bounds the closing speed" if closing else "")
    ax.fill([-s, s, s, -s], [-v, -v, v, v], color=_REGION_COLOUR, label=region)
    share = policy.coverage(episode)
    last = round(share * max(episode.planned_steps, len(gaps) - 1))
    for rows, colour, label in (
        (np.s_[: last + 1], CAV_COLOUR, f"covered: {math.floor(100 * share)}% of the episode"),
        (np.s_[last:], _UNCOVERED_COLOUR, "not covered"),
    ):
        if len(gaps[rows]) > 1:
            ax.plot(gaps[rows], speeds[rows], colour, linewidth=1)[0].set_label(label)
    ax.set(xlabel="each human's gap error (m)", ylabel="its speed error (m/s)")
    ax.set(xlim=(-width, width), ylim=(-height, height))
    ax.legend(loc="upper left")
    return ax


def _new_axes() -> Axes:
    return pyplot.subplots(figsize=(6.5, 3.6), layout="constrained")[1]
