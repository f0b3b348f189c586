"""Algorithm 1 as sum-of-squares (SOS) programs, and their certificates.

Importing a module loads neither sympy nor a solver; they load when they are called for.
"""
