"""The task as a PettingZoo `ParallelEnv`. Needs the `multi` extra."""

from baselines.jam_task.envs import JamTask
from mixed_traffic_env.envs.parallel import ByAgent, MixedTrafficParallelEnv


class JamParallelEnv(JamTask, MixedTrafficParallelEnv):
    """The whole road of `i24-measured`, with an agent for each CAV, whose `cost` is its own."""

    metadata = MixedTrafficParallelEnv.metadata | {"name": "jam_task_v0"}

    def _publish(self) -> tuple[ByAgent, ByAgent]:
        seen, infos = super()._publish()
        for place, info in enumerate(infos.values()):
            info["cost"] = float(info["costs"][place])
        return seen, infos
