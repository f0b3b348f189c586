"""What a controller is designed on: a road, its linearisation, or any polynomial system."""
