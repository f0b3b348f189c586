"""The base of the parts that a policy file holds."""

from functools import cache
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from mixed_traffic_env.errors import brief

Positive = Annotated[float, Field(gt=0)]
adapter: Any = cache(TypeAdapter)  # reads and writes the parts that are plain dataclasses
MALFORMED = (AttributeError, LookupError, TypeError, ValueError, OverflowError)


def cause_of(error: Exception) -> str:
    """Say in one short line what is wrong with stored data."""
    text = str(error)
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        text = f"at {brief('.'.join(map(str, first['loc'])) or 'model')}: {first['msg']}"
    return "".join(filter(str.isprintable, text[:300]))


class Stored(BaseModel):
    """Frozen, finite data with no unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def to_data(self) -> dict[str, Any]:
        """Return JSON data."""
        return self.model_dump(mode="json")

    @classmethod
    def from_data(cls, data: Any) -> Self:
        """Rebuild it from `to_data`'s form."""
        return cls.model_validate(data)
