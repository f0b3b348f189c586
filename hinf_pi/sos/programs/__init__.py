"""The steps of Algorithm 1 as SOS programs: their monomials, cones and starts."""
