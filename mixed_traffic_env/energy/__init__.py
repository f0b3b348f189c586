"""Energy models. A new one is a file with a `rate`, and a line in `ENERGY_MODELS`."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mixed_traffic_env.energy import akcelik, electric, suv


class EnergyModel(NamedTuple):
    """What one car uses on a flat road."""

    rate: Callable[[Any, Any], Any]  # `unit` a second, for speeds and accelerations
    unit: str
    millilitres: float  # of petrol that one `unit` is worth
    noun: str = "fuel"


ENERGY_MODELS = {
    "akcelik": EnergyModel(akcelik.rate, "mL", 1.0),
    "suv": EnergyModel(suv.rate, "g", 1 / 0.745),  # petrol weighs 0.745 g/mL
    "electric": EnergyModel(electric.rate, "Wh", 1 / 8.9, "energy"),  # and holds 8.9 Wh/mL
}
