"""SOS certificates: what they must prove, how they are made, and their exact check."""
