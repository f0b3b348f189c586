"""The worst case of a controller, found by driving it as a black box."""
