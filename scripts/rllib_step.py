"""Train RLlib's PPO for one iteration on the set-up `rl`.

RLlib pins its own Gymnasium, so use a separate environment: pip install . "ray[rllib]" torch
"""

from ray.rllib.algorithms.ppo import PPOConfig

from mixed_traffic_env.envs.single import MixedPlatoonEnv

if __name__ == "__main__":
    settings = PPOConfig().environment(MixedPlatoonEnv, env_config={"setup": "rl"})
    settings = settings.env_runners(num_env_runners=0)
    settings = settings.training(train_batch_size_per_learner=1200, num_epochs=2)
    played = settings.build_algo().train()["env_runners"]
    print(
        f"{played['num_env_steps_sampled']:.0f} steps, "
        f"with a mean return of {played['episode_return_mean']:.1f}"
    )
