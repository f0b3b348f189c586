"""Train an agent, and guard it. docs/tutorials/rl.md explains each step.

With --quick, it trains only for a moment, and drives in longer steps.
"""

import sys

import gymnasium as gym
import matplotlib.pyplot as plt
from stable_baselines3 import PPO

import hinf_pi
from baselines import compare, worst_case
from mixed_traffic_env import drawing, rollout

steps = 100_000
env = gym.make("MixedPlatoon-v0", setup="rl")
if "--quick" in sys.argv:
    steps, env = 2048, gym.make("MixedPlatoon-v0", setup="rl", dt=0.5)
model = PPO("MlpPolicy", env, seed=0).learn(steps)

worst = worst_case(env, model)
print(f"PPO's gain is at least {worst.gain:.2f}")

safe = hinf_pi.guard(model, env, gamma=0.35)
print(safe.claim)

controllers = {"humans": "human", "PPO": model, "guarded PPO": safe}
print(compare(env, controllers=controllers).summary[["return", "worst_gain"]])

figure, axes = plt.subplots(1, 2, sharey=True, figsize=(9, 3), layout="constrained")
for ax, name in zip(axes, ["PPO", "guarded PPO"], strict=True):
    (episode,) = rollout(worst.config, controllers[name], [0])
    drawing.gaps(episode, ax).set_title(name)
axes[0].legend()
figure.savefig("tutorial-rl.png")
