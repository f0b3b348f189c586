"""A policy as sympy expressions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from scipy import linalg

from hinf_pi.handover.loops import check_kind
from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.models.plant import Matrix, build_plant
from hinf_pi.models.system import System
from hinf_pi.models.traffic import Traffic
from hinf_pi.policy.controller import Policy
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.sampled.law import SampledLaw
from hinf_pi.sampled.model import SampledTraffic


@dataclass(frozen=True)
class Formulas:
    """A law and its functions V. `sympy.latex` takes the whole, or any part.

    Attributes:
        x: The states, as symbols. On a road s1 and v1 are vehicle 1's errors of gap and speed, and
            v0 is that of the speed in front. For a sampled law, these are its readings.
        u: The law, with a row for each input.
        V: The storage function, which proves the claim; None without a certificate.
        value_function: The V of the last policy evaluation, for which u = -R^-1 g' grad V / 2. It
            is None for a first controller, and for a law that is no such gradient: a sampled or
            decentralised one, or one from a log. Earlier releases did not save it.
        memory: A sampled law's memory, as symbols.
        next_memory: Its value in the next step, while the commands are within the car's limits.
        loop: The symbols of a sampled law's V: the road's state, and then the memory.
    """

    x: tuple[sympy.Symbol, ...]
    u: sympy.Matrix
    V: Any
    value_function: Any = None
    memory: tuple[sympy.Symbol, ...] = ()
    next_memory: Any = None
    loop: tuple[sympy.Symbol, ...] = ()

    def latex(self, digits: int = 4) -> str:
        """Return the law and V as an `aligned` environment, rounded for reading."""
        rows = [(f"u_{{{i}}}", u) for i, u in enumerate(self.u, 1)]
        after = zip(self.memory, self.next_memory or (), strict=True)
        rows += [(f"{sympy.latex(m)}^+", value) for m, value in after]
        rows += [] if self.V is None else [("V", self.V)]
        lines = (f"{name} &= {sympy.latex(sympy.N(value, digits))}" for name, value in rows)
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def _latex(self, printer: object) -> str:
        return self.latex()

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


def to_sympy(policy: Policy) -> Formulas:
    """See `Policy.to_sympy`."""
    check_kind(policy, "to_sympy")
    model: Any = policy.model
    law: Any = policy.law
    proof: Any = policy.claim and policy.proof if policy.certified else None  # checked first
    if isinstance(law, SampledLaw):
        return _sampled(model, law, proof)
    x = _symbols(model.names if isinstance(model, System) else _errors(model))
    if isinstance(law, PolynomialLaw):
        u = sympy.Matrix([_polynomial(entry, x) for entry in law.inputs])
        V = proof and _polynomial(Polynomial.from_data(len(x), proof["value"]), x)
        return Formulas(x, u, V, law.value and _polynomial(law.value, x))
    value = None if law.value is None else _quadratic(law.value, x)
    blocks = proof and [group.value.P for group in proof.groups]  # V is the groups' sum
    V = proof and _quadratic(linalg.block_diag(*blocks), _kept(model, x))
    return Formulas(x, _linear(-law.gain, x), V, value)


def _sampled(model: SampledTraffic, law: SampledLaw, proof: Any) -> Formulas:
    A, B, C, D, E = law.whole
    observed = _symbols([*_errors(model), "v0"])
    x, memory = tuple(observed[i] for i in model.read), _symbols(f"m{i}" for i in range(len(A)))
    # a3 is the acceleration of CAV 3, u3_1 its last command, and r2_1 driver 2's last decision.
    names = [] if model.ring else ["v0"]
    names += [f"a{cav}" for cav in model.cavs if model.lag]
    names += [f"u{cav}_{age + 1}" for age in range(model.message) for cav in model.cavs]
    names += [f"r{car}_{age + 1}" for age in range(model.reaction) for car in model.humans]
    loop = (*_kept(model, observed[:-1]), *_symbols(names), *memory)
    u, after = (_linear(np.hstack(row), memory + x) for row in ((C, D), (A + E @ C, B + E @ D)))
    V = proof and _quadratic(np.array(proof.value.P), loop)
    return Formulas(x, u, V, None, memory, after, loop)


def _errors(model: Traffic) -> list[str]:
    return [f"{name}{i}" for i in range(1, len(model.vehicles) + 1) for name in "sv"]


def _kept(model: Traffic, x: Sequence[sympy.Symbol]) -> list[sympy.Symbol]:
    """The plant's own states; a ring leaves out one gap."""
    return [x[i] for i in build_plant(model, 0.0).lift.argmax(axis=0)] if model.ring else list(x)


def _symbols(names: Any) -> tuple[sympy.Symbol, ...]:
    return tuple(map(sympy.Symbol, names))


def _linear(matrix: Matrix, x: Sequence[sympy.Symbol]) -> sympy.Matrix:
    rows = ([float(row[i]) * x[i] for i in np.flatnonzero(row).tolist()] for row in matrix)
    return sympy.Matrix([sympy.Add(*terms) for terms in rows])


def _quadratic(P: Matrix, x: Sequence[sympy.Symbol]) -> Any:
    upper = np.triu(P + P.T) - np.diag(P.diagonal())
    places = zip(*np.nonzero(upper), strict=True)
    return sympy.Add(*(sympy.Mul(upper[i, j], x[int(i)], x[int(j)]) for i, j in places))


def _polynomial(polynomial: Polynomial, x: Sequence[sympy.Symbol]) -> Any:
    terms = polynomial.terms.items()
    return sympy.Add(*(sympy.Mul(float(c), *map(sympy.Pow, x, powers)) for powers, c in terms))
