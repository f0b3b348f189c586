"""Learn a controller, and check its proof. docs/tutorials/control.md explains each step."""

import matplotlib.pyplot as plt
import numpy as np

import hinf_pi
from hinf_pi.models.linear import linear_model, optimal_gamma
from mixed_traffic_env import make_config, measure, rollout

config = make_config(n_vehicles=5, cavs=[1])
result = hinf_pi.learn(config)
optimum = optimal_gamma(linear_model(config))
print(f"certified: {result.gamma:.4f}; the linearised road's optimum: {optimum:.4f}")

result.policy.save("policy.json")
print(hinf_pi.verify("policy.json"))


def measured_gain(policy, period):
    sine = {"amplitude": 1.0, "period": period}
    road = config.replace(head="sine", head_options=sine, duration=600)
    return measure(rollout(road, policy, [0])[0])["attenuation"]


periods = np.geomspace(2, 200, 25)
figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for label, policy in {"humans": None, "H-infinity": result.policy}.items():
    ax.semilogx(periods, [measured_gain(policy, period) for period in periods], label=label)
ax.axhline(result.gamma, color="black", linestyle="--", label="certified bound")
ax.set(xlabel="period of the head's wave (s)", ylabel="measured gain", ylim=0)
ax.legend()
figure.savefig("tutorial-control.png")
