"""Intervals, and terms that are known only to lie in a sector."""

from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator

from hinf_pi.maths.polynomial import StoredPolynomial

Vector = tuple[StoredPolynomial, ...]
Interval = tuple[float, float]
Number = Annotated[Any, PlainValidator(float)]  # stored as a float; exact during a check


class Sector(NamedTuple):
    """A term `direction` * e in x', where e is anywhere between `low` and `high` * `argument`."""

    direction: Vector
    argument: StoredPolynomial
    low: Number
    high: Number
