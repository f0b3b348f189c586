"""What each built-in controller is, in a few words for the reader of a comparison."""

from baselines.controllers.guarded import SUFFIX

DESCRIPTIONS = {
    "human": "people drive the CAVs too",
    "initial": "the linear law from which the paper starts learning",
    "acc": "adaptive cruise control",
    "follower-stopper": "a wave damper from field tests, with a set speed",
    "pi-saturation": "a wave damper from field tests, which holds the recent mean speed",
    "spacing-curve": "a one-line law that keeps a longer gap at a higher speed",
    "lqr": "the linear-quadratic regulator, a classical linear law",
    "riccati": "the H-infinity law of the linearised road",
    "mpc": "model predictive control",
    "deep-lcc": "predictive control from data",
    "hinf": "our H-infinity design, with a proved worst case in small waves",
    "hinf-trip": "our H-infinity design for whole trips, with proved bounds on its gap",
    "thrifty": "a planner that knows the guard's budget",
    "ppo": "a network trained by reinforcement learning (PPO)",
    "ppo-radar": "a PPO network that sees only its radar, shared by all CAVs",
    "sac": "a network trained by reinforcement learning (SAC)",
    "td3": "a network trained by reinforcement learning (TD3)",
}


def describe(spec: str | None) -> str:
    """Return a controller's description, or nothing for a user's own."""
    if spec and spec.endswith(SUFFIX):
        return f"{spec.removesuffix(SUFFIX)}, overruled where it would pass a proved worst case"
    return DESCRIPTIONS.get((spec or "").removesuffix("-untuned").removesuffix("-tuned"), "")
