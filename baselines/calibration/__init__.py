"""Drivers' parameters from a recorded platoon: `mixed-traffic calibrate`.

`pairs` cuts a log into followers, `replay` drives a model behind the recorded car ahead, `fit`
finds its parameters, `platoon` makes a set-up of them, and `summary` words the result.
"""
