"""A policy in a researcher's other tools: sympy, python-control and Matplotlib."""
