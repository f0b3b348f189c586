"""The task as Gymnasium envs."""

from typing import Any, ClassVar

from baselines.jam_task.task import JamTask
from mixed_traffic_env.envs.single import MixedPlatoonEnv
from mixed_traffic_env.envs.vector import MixedPlatoonVectorEnv

ONE_AGENT = {"n_vehicles": 25, "cavs": (1,)}


class MixedJamEnv(JamTask, MixedPlatoonEnv):
    """Save the fuel of the cars behind you in stop-and-go traffic, with gaps of at most 60 m.

    The road is `i24-measured`, cut to its first CAV and the 24 humans behind it. With more CAVs,
    their observations and actions stand in a row, and the reward is their sum.

    Action
        One float32 in [-1, 1], in m/s^2. It is added to a cruise control with a gap of 6 m + 1.3 s,
        and the trip guard lowers the sum where that would be unsafe or amplify a wave.

    Observation
        =======  ===================================================================
        index    entry, as the late and noisy radar reads it
        =======  ===================================================================
        0        the gap over 20 m
        1        the speed over 20 m/s
        2        the speed ahead less the car's own, over 2 m/s
        3 to 6   with `messages`: the same over 5 m/s, 10, 25, 50 and 100 cars ahead
        7 to 10  with `messages`: 1 for each of those that is heard, and else 0
        =======  ===================================================================

    Reward
        The fuel that the agent's cars save against the same episode with humans alone. An episode's
        rewards sum to the saving in percent, less up to 100 for gaps past the cap.

    Start and end
        The platoon starts steadily behind a new made-up drive, and is truncated after 700 s. A
        collision costs each agent 200, and terminates the episode.

    Info
        That of `MixedPlatoonEnv`, and:

        ====================  ==============================================================
        key                   meaning
        ====================  ==============================================================
        `costs`               for each CAV, how many of these it breaks in the step: the cap,
                              a time gap of 0.85 s, braking of 2 m/s^2 and jerk of 2 m/s^3
        `cost`                their sum, for safe reinforcement learning
        `scores`              each CAV's share of the task's reward
        `overruled`           for each CAV, whether the guard changed its command
        `actuator_lag`, ...   the episode's car: the four keys of `car_ranges`
        ====================  ==============================================================

    Args:
        setup: Another road than the default, whole. `population` is another name for it.
        messages: Whether each CAV hears those ahead, on the pilots' late and lossy link.
        car_ranges: (low, high) for any of `actuator_lag`, `message_delay`, `gap_noise` and
            `speed_noise`. Each episode draws them, and the guard is made for the upper ends.
        fields: Any field of `Config`. A `reward` replaces the task's.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("mixed_traffic_env:MixedJam-v0", car_ranges={"actuator_lag": (0.1, 0.5)})
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape, 0.1 < info["actuator_lag"] < 0.5
        ((3,), True)
    """

    layout: ClassVar[dict[str, Any]] = ONE_AGENT


class MixedJamVectorEnv(JamTask, MixedPlatoonVectorEnv):
    """`num_envs` copies of `MixedJamEnv`, stepped together."""

    layout: ClassVar[dict[str, Any]] = ONE_AGENT
