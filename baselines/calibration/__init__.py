"""`mixed-traffic calibrate`. The fits themselves are in `mixed_traffic_env.humans`."""
