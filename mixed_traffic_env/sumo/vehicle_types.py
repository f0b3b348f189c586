"""The types of a user's cars, as far as only SUMO's input files tell them."""

import gzip
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from mixed_traffic_env.errors import InputError, suggest


def types_named(traci: Any, name: str) -> set[str]:
    """Return the `vType` of this id, or the members of the `vTypeDistribution`.

    TraCI lists no members, and no type that a route file declares further on.
    """
    declared = {loaded: {loaded} for loaded in traci.vehicletype.getIDList()}
    files = ",".join(map(traci.simulation.getOption, ("additional-files", "route-files")))
    for path in filter(None, map(str.strip, files.split(","))):
        opener = gzip.open if path.endswith(".gz") else open
        # The files may be on another machine, and SUMO itself reports a damaged one.
        with suppress(OSError, EOFError, ValueError, SyntaxError), opener(path, "rb") as file:
            for _, element in ElementTree.iterparse(file):
                if element.tag not in ("vType", "vTypeDistribution"):
                    element.clear()
                    continue
                members = element.get("vTypes", "").split()
                members += [one.get("id", one.get("refId", "")) for one in element.iter("vType")]
                found = (declared.get(member, {member}) for member in members)
                declared[element.get("id", "")] = set().union(*found)
    if not isinstance(name, str) or name not in declared:
        remedy = suggest(str(name), declared)
        raise InputError(f"vehicle_type={name!r} is no vType that SUMO has loaded; {remedy}")
    return declared[name]
