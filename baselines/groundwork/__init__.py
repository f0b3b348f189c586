"""What the tuned controllers, the trained ones and the contest all build on."""
