"""Where an env differs from the model that a certificate is about."""

import math

from hinf_pi.models.sampled import sampled_gain
from hinf_pi.models.traffic import LARGEST_GROUP, Linearised, Ovm, Traffic, driver_boxes
from hinf_pi.policy.kinds import Law
from mixed_traffic_env import Config


def caveats(traffic: Traffic, law: Law, gamma: float, config: Config) -> tuple[str, ...]:
    """Return a sentence for each reason why a proof about `traffic` does not cover `config`."""
    return tuple(differences(traffic, config)) or _overshoot(config, law, gamma)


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
    if config.driver != "ovm" and traffic.humans:
        sentences.append(
            f"The certificate is about {'the OVM' if traffic.nonlinear else 'a linearisation'}, "
            f"not the {config.driver!r} drivers themselves."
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
            f"The gains were chosen for steps of {traffic.dt:g} s, not {config.dt:g} s."
        )
    return sentences + effects_left_out(config)


def _covers_drivers(traffic: Traffic, config: Config) -> bool:
    boxes = driver_boxes(config, config.random_drivers)
    for i, driver in enumerate(traffic.vehicles):
        if isinstance(driver, Linearised):
            return False
        if isinstance(driver, Ovm):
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
        f"the reaction delay of {config.reaction_delay:g} s": config.reaction_delay,
        f"the actuator lag of {config.actuator_lag:g} s": config.actuator_lag,
        f"the message delay of {config.message_delay:g} s": config.message_delay,
        "the sensor noise": config.sensor_noise,
        "equilibrium gaps that the CAVs do not know": drawn and not config.known_gaps,
        "a uniform-flow speed that changes with the drivers": drawn and config.ring_length,
    }
    present = [words for words, active in effects.items() if active]
    if len(present) > 1:
        present[-2:] = [" and ".join(present[-2:])]
    return [f"The certificate leaves out {', '.join(present)}."] if present else []
