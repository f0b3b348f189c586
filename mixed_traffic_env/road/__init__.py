"""What a road is: its configuration, set-ups, drivers and head motions."""
