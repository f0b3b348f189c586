from mixed_traffic_env.config import Config
from mixed_traffic_env.setups import make_config
from mixed_traffic_env.trace import Trace

__all__ = ["Config", "Trace", "make_config"]
