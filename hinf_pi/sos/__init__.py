"""Algorithm 1 as sum-of-squares (SOS) programs, and their certificates. See docs/sos.md.

    system, symbolic, roads, curve     the model: polynomials, a region and sector-bounded terms
    bases, layout, cones, solvers      which monomials, then which matrices, then which solver
    steps, stepper, start, learning    the programs of Algorithm 1, and a whole run
    squares, certificate, proving      proofs as data, and how they are made
    inequality, checking               what they must prove, and its exact check
    law                                the learned feedback

Importing a module loads neither sympy nor a solver; they load when they are called for.
"""
