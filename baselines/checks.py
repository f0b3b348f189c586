"""The refusal of a controller that cannot run."""

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.checks import MissingExtra as MissingExtra  # its released path


class Unsuited(InputError):
    """The controller makes no sense on this road. The message says why."""
