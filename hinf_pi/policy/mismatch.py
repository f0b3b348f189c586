"""Where an env differs from the model that a certificate is about."""

import math
from itertools import pairwise
from typing import Any

from hinf_pi.models.sampled import sampled_gain
from hinf_pi.models.traffic import LARGEST_GROUP, LAW_NAMES, Cav, Linearised, Traffic, driver_boxes
from hinf_pi.policy.kinds import Law
from mixed_traffic_env import Config
from mixed_traffic_env.envs.unwrapping import layers_of
from mixed_traffic_env.support.words import listed

_HOOKS = ("observation", "observations", "action", "actions")  # of Gymnasium's wrappers
_HARMLESS = ("ClipAction", "DtypeObservation", "FlattenObservation")
REPEATING = ("MaxAndSkipObservation", "MaxAndSkipEnv", "RepeatAction")
_KNOWN = ("gymnasium", "stable_baselines3", "mixed_traffic_env", "hinf_pi")


def caveats(traffic: Traffic, law: Law, gamma: float, config: Config) -> tuple[str, ...]:
    """Return a sentence for each reason why a proof about `traffic` does not cover `config`."""
    on_gain = differences(traffic, config) or _overshoot(config, law, gamma)
    return (*on_gain, *_less_room(traffic, config))


def of_scale(config: Config, scale: float, clip: bool) -> list[str]:
    """Return a sentence if the road takes a policy's action for another acceleration."""
    if scale != config.action_scale:
        return [
            f"The policy's action of 1 stands for {scale:g} m/s^2 and the env's for "
            f"{config.action_scale:g}; use policy.for_env(env)."
        ]
    if clip and config.ideal:
        return ["The policy clips its actions, unlike this env; use policy.for_env(env)."]
    return []


def of_wrappers(env: Any) -> list[str]:
    """Return a sentence if wrappers change what the policy sees or does."""
    pairs = pairwise(layers_of(env))
    names = [type(outer).__name__ for outer, inner in pairs if alters(outer, inner) or _own(outer)]
    sentence = (
        f"{' and '.join(names)} around the env may change what the policy sees or does, and the "
        "certificate is about the bare env; run the policy without."
    )
    return [sentence] if names else []


def alters(wrapper: Any, inner: Any) -> bool:
    """Whether a wrapper around `inner` may change observations, actions or their timing."""
    name, own = type(wrapper).__name__, type(wrapper)
    if name in _HARMLESS:
        return False
    shapes = {layer.observation_space.shape for layer in (wrapper, inner)}
    reshapes = len(shapes) > 1 and hasattr(wrapper, "num_envs") == hasattr(inner, "num_envs")
    translates = any(hasattr(own, hook) for hook in _HOOKS)
    return reshapes or translates or name in REPEATING or vars(wrapper).get("norm_obs", False)


def _own(wrapper: Any) -> bool:
    """Whether it steps the env with code of the user's, which may do anything."""
    methods = (getattr(type(wrapper), name, None) for name in ("step", "step_wait", "step_async"))
    return any(method.__module__.split(".")[0] not in _KNOWN for method in methods if method)


def _less_room(traffic: Traffic, config: Config) -> list[str]:
    """The gain does not depend on the limits and the CAVs' gaps, but the energies do."""
    start, sentences = "The certificate's disturbance energies are for", []
    if not config.ideal and (
        config.max_accel < traffic.max_accel or config.max_brake < traffic.max_brake
    ):
        limits = f"-{traffic.max_brake:g} to {traffic.max_accel:g} m/s^2"
        sentences.append(f"{start} accelerations of {limits}, more than this env allows.")
    for car, gap in zip(traffic.vehicles, config.equilibrium_gaps(), strict=True):
        if isinstance(car, Cav) and gap < car.gap - 1e-9:
            return [*sentences, f"{start} a CAV's gap of {car.gap:.4g} m, not {gap:.4g} m."]
    return sentences


def _overshoot(config: Config, law: Law, gamma: float) -> tuple[str, ...]:
    """Return a sentence if holding the commands over dt takes small waves past `gamma`.

    Longer platoons are decentralised, and each group passed this test when it was designed.
    """
    if config.n_vehicles > LARGEST_GROUP or (gain := sampled_gain(config, law.gain)) <= gamma:
        return ()
    return (
        f"The certificate is about continuous feedback; in steps of {config.dt:g} s, the gain on "
        f"small waves is {gain:.5g}, which is above gamma.",
    )


def differences(traffic: Traffic, config: Config) -> list[str]:
    """Return one sentence for each thing in `config` that the model leaves out."""
    sentences = []
    kinds = {traffic.vehicles[human - 1].kind for human in traffic.humans}
    if config.driver != "ovm" and kinds - ({config.driver} & LAW_NAMES.keys()):
        law = "a linearisation" if "linear" in kinds else f"the {min(kinds).upper()}"
        sentences.append(
            f"The certificate is about {law}, not the {config.driver!r} drivers themselves."
        )
    elif not _covers_drivers(traffic, config):
        sentences.append(
            "The drivers are drawn at random, beyond those that the certificate covers; "
            "a robust design covers ranges."
            if config.random_drivers
            else "The drivers' parameters are not those that the certificate covers."
        )
    if not math.isclose(traffic.speed, config.equilibrium_speed):
        sentences.append(
            f"The certificate is about {traffic.speed:.4g} m/s, not "
            f"{config.equilibrium_speed:.4g} m/s."
        )
    weights = ("theta_s", "theta_v", "theta_u")
    if any(getattr(traffic, name) != getattr(config, name) for name in weights):
        sentences.append("The certificate is about a cost with other weights.")
    if traffic.disturbed != config.disturbed_vehicle:
        sentences.append(f"The certificate is about a disturbance on vehicle {traffic.disturbed}.")
    if config.dt > traffic.dt:
        sentences.append(
            f"The feedback was chosen for steps of {traffic.dt:g} s, not {config.dt:g} s."
        )
    return sentences + effects_left_out(config)


def _covers_drivers(traffic: Traffic, config: Config) -> bool:
    boxes = driver_boxes(config, config.random_drivers)
    for i, driver in enumerate(traffic.vehicles):
        if not isinstance(driver, Cav):
            if driver.kind != config.driver or isinstance(driver, Linearised):
                return False
            for name, ends in boxes.items():
                low, high = getattr(driver, name)
                if not low <= ends[i, 0] <= ends[i, 1] <= high:
                    return False
    return True


def effects_left_out(config: Config) -> list[str]:
    """Return a sentence on the delays, noise and the like that `config` has, if any."""
    drawn = config.random_drivers
    effects = {
        "an equilibrium that follows the head": config.follows_head,
        "Euler integration": config.integrator == "euler",
        "the drivers' noise": config.driver_noise,
        "the drivers' wandering time gaps": config.driver_model.wandering is not None,
        "the cars with commercial cruise control": config.cruise_share,
        f"the reaction delay of {config.reaction_delay:g} s": config.reaction_delay,
        f"the actuator lag of {config.actuator_lag:g} s": config.actuator_lag,
        f"the message delay of {config.message_delay:g} s": config.message_delay,
        "the sensor noise": config.has_sensor_noise,
        "equilibrium gaps that the CAVs do not know": drawn and not config.known_gaps,
        "a uniform-flow speed that changes with the drivers": drawn and config.ring_length,
    }
    present = [words for words, active in effects.items() if active]
    sentences = [f"The certificate leaves out {listed(present)}."] if present else []
    return sentences + of_filter(config)


def of_filter(config: Config) -> list[str]:
    """Return a sentence if the safety filter knows more of the road than the CAVs' sensors do."""
    if config.safety_filter and (config.message_delay or config.has_sensor_noise):
        return [
            "The safety filter reads the true gap and speeds, with no delay or noise; on this "
            "car's own sensors it would not rule out a collision."
        ]
    return []
