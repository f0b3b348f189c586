"""`mixed-traffic calibrate`. The fits themselves are in `mixed_traffic_env.humans`.

`population` asks the learner which drivers it can certify, and `summary` words the result.
"""
