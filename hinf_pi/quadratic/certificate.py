"""Quadratic certificates, and their check in exact arithmetic. docs/method.md has the proof.

The road is cut into consecutive groups; a centralised design has one. Each group proves

    dV/dt + its cost + (tail * its last vehicle's v~)^2 < (level * the v~ ahead of it)^2,

where the first group's level is gamma and each other's is the tail of the group ahead. In the sum
over the groups the tails cancel, which leaves the inequality of the whole road.

V also bounds how far a disturbance of given energy moves the state, but loosely. So a group may
carry a second function, `reach`, that proves the same inequality without the cost and the tail.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from flint import arb, arb_mat, ctx, fmpq_mat
from pydantic import Field

from hinf_pi.maths.exact import (
    exact_matrix,
    is_positive_definite,
    is_weight,
    product,
    rational,
    rationals,
)
from hinf_pi.maths.riccati import Game
from hinf_pi.models.limits import Row, state_limits
from hinf_pi.models.ovm import below
from hinf_pi.models.plant import Matrix, Plant, build_plant
from hinf_pi.models.premises import road_facts
from hinf_pi.models.stored import Positive, Stored
from hinf_pi.models.traffic import LARGEST_GROUP, Cav, Traffic
from hinf_pi.policy import mismatch
from hinf_pi.policy.claim import CertificateError, Claim
from hinf_pi.policy.linear_law import LinearLaw


class Storage(Stored):
    """The function x'Px, with one multiplier for each p of the plant."""

    P: tuple[tuple[float, ...], ...]
    multipliers: tuple[Positive, ...]

    @classmethod
    def of(cls, P: Matrix, tau: Matrix) -> Self:
        """Return it from arrays."""
        return cls(P=P.tolist(), multipliers=tau.tolist())

    def proved(self, loop: Game, gamma: float, name: str) -> fmpq_mat:
        """Return the exact P, having proved P > 0 and the inequality of an exact, closed loop."""
        n = len(loop.following)
        if [len(row) for row in self.P] != [n] * n or len(self.multipliers) != len(loop.C):
            raise CertificateError(f"the sizes of {name} do not fit this model")
        if not is_weight(self.P):
            raise CertificateError(f"the matrix of {name} is not symmetric and positive definite")
        P = rationals(self.P)
        form = loop.stage_cost(rational(gamma), rationals(self.multipliers)) + loop.change(P)
        if not is_positive_definite(-exact_matrix(form)):
            raise CertificateError(
                f"the dissipation inequality of {name} fails for this model, law and gamma"
            )
        return exact_matrix(P)


class Group(Stored):
    """The proof for a number of consecutive `vehicles`."""

    vehicles: Annotated[int, Field(ge=1, le=LARGEST_GROUP)]
    tail: Annotated[float, Field(ge=0)]
    value: Storage
    reach: Storage | None


class QuadraticCertificate(Stored):
    """A proof that holds while each human's gap is within `radius` m of its equilibrium."""

    radius: Positive
    groups: tuple[Group, ...]

    about: ClassVar = Traffic, LinearLaw
    caveats: ClassVar = staticmethod(mismatch.caveats)

    def check(self, traffic: Traffic, law: LinearLaw, gamma: float) -> Claim:
        """Return what is proved about `law` on `traffic`, or raise CertificateError."""
        energies = dict.fromkeys(("region", "gaps", "limits"), math.inf)
        level, head_bound = gamma, math.inf
        for group, part, K, where in self._parts(traffic, law):
            plant = build_plant(part, self.radius, tail=group.tail, exact=True)
            loop = plant.game.under(product(rationals(K), plant.lift))
            P = group.value.proved(loop, level, f"the storage function{where}")
            if group.reach:
                free = replace(loop, weights=0 * loop.weights)
                P = group.reach.proved(free, level, f"the bound on the state{where}")
            limits = state_limits(part, self.radius)
            limits.rows["limits"] += [(row, limits.command) for row in rationals(K)]
            for name, energy in _energies(limits.rows, plant, P, gamma):
                energies[name] = min(energies[name], energy)
            level, head_bound = group.tail, min(head_bound, limits.head_bound)
        region = f"each human's gap within {self.radius:g} m of its equilibrium"
        count = len(self.groups)
        composed = f", the sum of those of {count} groups," if count > 1 else ""
        return Claim(
            gamma,
            energies={name: min(energy, energies["region"]) for name, energy in energies.items()},
            method=f"a quadratic storage function{composed} in exact rational and ball arithmetic",
            head_bound=head_bound,
            law=law,
            **road_facts(traffic, self.radius, region),
        )

    def _parts(
        self, traffic: Traffic, law: LinearLaw
    ) -> Iterator[tuple[Group, Traffic, Matrix, str]]:
        """Yield each group with its vehicles, its block of K and words that name it."""
        sizes = [group.vehicles for group in self.groups]
        if sum(sizes) != len(traffic.vehicles) or (traffic.ring and len(sizes) > 1):
            raise CertificateError("the certificate's groups do not make up this road")
        before, row = 0, 0
        for group in self.groups:
            last = before + group.vehicles
            part = traffic.part(before + 1, last)
            where = f" (vehicles {before + 1} to {last})" if len(sizes) > 1 else ""
            rows = law.matrix[row : row + len(part.cavs)]
            K = rows[:, 2 * before : 2 * last].toarray()
            if np.count_nonzero(K) != np.count_nonzero(rows.data):
                raise CertificateError(f"a CAV uses vehicles outside its group{where}")
            if before and not isinstance(part.vehicles[0], Cav):
                raise CertificateError(f"a group does not start with a CAV{where}")
            yield group, part, K, where
            before, row = last, row + len(K)


def _energies(
    promises: dict[str, list[Row]], plant: Plant, P: fmpq_mat, gamma: float
) -> list[tuple[str, float]]:
    """Bound the energy by each row: (row . x)^2 <= x'Px row P^-1 row', x'Px <= gamma^2 energy."""
    energies = []
    with ctx.workprec(200):
        lift = arb_mat(exact_matrix(plant.lift))
        spread = lift * arb_mat(P).solve(lift.transpose(), nonstop=True)
        for name, rows in promises.items():
            for row, bound in rows:
                if any(row):
                    vector = arb_mat(exact_matrix(row[None]))
                    reach = (vector * spread * vector.transpose())[0, 0]
                    energy = below((arb(bound) / gamma) ** 2 / reach)
                    energies.append((name, energy if bound > 0 and energy > 0 else 0.0))
    return energies
