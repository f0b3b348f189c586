"""Users' recordings: from a table as loggers and spreadsheets save it to a `Trace`.

A file passes through `rows` (encoding, separator, workbook), `table` (header and body),
`columns`, `numbers` and `times` (meaning), and `pauses`. `reader` joins the steps.
"""

from mixed_traffic_env.recordings.arguments import add_trace_arguments, trace_options
from mixed_traffic_env.recordings.messages import RecordingWarning
from mixed_traffic_env.recordings.reader import read_trace

__all__ = ["RecordingWarning", "add_trace_arguments", "read_trace", "trace_options"]
