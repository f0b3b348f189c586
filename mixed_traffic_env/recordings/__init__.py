"""Users' recordings: from a file as loggers and data sets save it to a `Trace` or a log.

`formats` opens a file as one of `tables`, `signals` finds one vehicle's times and speeds in it,
and `platoons` finds who follows whom. They load pyarrow, so only reading a file imports them.
"""

from mixed_traffic_env.recordings.field_reader import read_field
from mixed_traffic_env.recordings.messages import RecordingWarning
from mixed_traffic_env.recordings.options import add_trace_arguments, trace_options
from mixed_traffic_env.recordings.platoon_log import PlatoonLog
from mixed_traffic_env.recordings.reader import read_platoon, read_platoons, read_trace

__all__ = [
    "PlatoonLog",
    "RecordingWarning",
    "add_trace_arguments",
    "read_field",
    "read_platoon",
    "read_platoons",
    "read_trace",
    "trace_options",
]
