"""Drivers' parameters from recordings: `mixed-traffic calibrate`.

`pairs` cuts a log into followers, `replay` drives a model behind the recorded car ahead, `fit`
finds its parameters, `platoon` and `population` make a set-up of them, and `summary` words it.
"""
