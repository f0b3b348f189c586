"""Users' recordings: from a table as loggers and spreadsheets save it to a `Trace` or a log.

A file passes through `rows` (encoding, separator, workbook), `layout` and `table` (header, body),
`columns`, `numbers` and `times` (meaning), and `pauses`. `reader` and `platoon_reader` join them.
"""

from mixed_traffic_env.recordings.arguments import add_trace_arguments, trace_options
from mixed_traffic_env.recordings.messages import RecordingWarning
from mixed_traffic_env.recordings.platoon_log import PlatoonLog
from mixed_traffic_env.recordings.platoon_reader import read_platoon
from mixed_traffic_env.recordings.reader import read_trace

__all__ = [
    "PlatoonLog",
    "RecordingWarning",
    "add_trace_arguments",
    "read_platoon",
    "read_trace",
    "trace_options",
]
