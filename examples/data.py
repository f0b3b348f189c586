"""Try a controller on your own drive. docs/tutorials/data.md explains each step."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hinf_pi
from mixed_traffic_env import drawing, make_config, measure, read_trace, rollout

frame = np.arange(6000)
speed = 40 + 25 * np.sin(frame / 130) + 12 * np.sin(frame / 47)
pd.DataFrame({"frame": frame, "speed (km/h)": speed}).to_csv("drive.csv", index=False)

trace = read_trace("drive.csv", time_step=0.1)
print(f"{trace.time[-1]:.0f} s, at up to {trace.speed.max():.1f} m/s")

config = make_config("i24", head=trace)
policy = hinf_pi.learn(config, trip=True, max_gap=120).policy
print(policy.claim)

figure, axes = plt.subplots(1, 2, sharey=True, figsize=(10, 4), layout="constrained")
for ax, driver, name in zip(axes, [None, policy], ["humans", "eight CAVs"], strict=True):
    (episode,) = rollout(config, driver, [0])
    drawing.space_time(episode, ax, speed_range=(0, 25), colorbar=driver is policy)
    ax.set_title(f"{name}: {measure(episode)['energy_per_km']:.1f} g of fuel per km")
print(f"the certificate covers {policy.claim.coverage(episode):.0%} of the drive")
figure.savefig("tutorial-data.png")
