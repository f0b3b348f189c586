"""The layouts whose units are published, and the names that columns go by in them and elsewhere.

Patterns match a column's key: its name in lower case, with only its letters and digits, and
without what it has in brackets.
"""

import re
from dataclasses import dataclass, field, replace
from typing import Literal

_ID = "(id|no|nr|num|number)"
_METRIC = "(m|ft)?"
_RATE = "(mps|ms|kmh|kph|mph|ftps)?"
_VELOCITY = "(v|vel|velocity|speed)"
_FIX = "(gps|gnss|location|position|pos|vehicle)?"
_POINT, _MAP = "(vehicle|pos|position|(car)?center)?", "(center|pos|loc|utm)?"
ROLES = {  # For each role, the patterns in order of preference.
    "vehicle": (
        f"(vehicle|veh|car)({_ID}|name)?|vid|(agent|object|obj|actor)id",
        f"(trajectory|traj|pair){_ID}|pair",
        "id",
        "trackid",
        f"(local|global)(vehicle|veh|car){_ID}",
    ),
    "scene": (
        "(case|recording|run|scenario|scene|source|episode)id",
        "(event|segment)id|runindex",
    ),
    "trip": (f"(trip|journey|drive){_ID}?",),
    "kind": ("(object|agent|actor|vehicle|veh)?(type|class|category)",),
    "leader": (
        "(vehicle)?(prece+ding|leader|lead|leading)(veh|vehicle)?id|prece+ding(veh|vehicle)?",
        "preid",
    ),
    "frame": (f"frames?({_ID}|index|idx)?",),
    "vx": (f"({_VELOCITY}(x|e|east)|(x|east){_VELOCITY}){_RATE}",),
    "vy": (f"({_VELOCITY}(y|n|north)|(y|north){_VELOCITY}){_RATE}",),
    "vz": (f"({_VELOCITY}(z|d|u|down|up)|(z|down|up){_VELOCITY}){_RATE}",),
    "latitude": (f"{_FIX}(lat|latitude)(gps|front)?(deg|degrees|rad)?",),
    "longitude": (f"{_FIX}(lon|lng|long|longitude)(gps|front)?(deg|degrees|rad)?",),
    "x": (f"{_POINT}x{_MAP}{_METRIC}",),
    "y": (f"{_POINT}y{_MAP}{_METRIC}",),
    "position": (f"((vehicle)?pos|(relative)?position|localy|longitudinaldistance){_METRIC}",),
    "aside": ("localx",),
    "road": (f"(vehicle|lane)?(edge|link|road|(driving)?direction|dir){_ID}?",),
    "lane": (f"(vehicle)?lane({_ID}|index|idx)?",),
    "length": (f"(v|veh|vehicle)?(length|len){_METRIC}",),
    "gap": (f"(vehicle)?(leader|space|spatial|net|bumper)?gap{_METRIC}",),
    "difference": (f"((relative|rel|delta){_VELOCITY}|rangerate|dv){_RATE}",),
    "headway": (f"((space|spatial|distance)?(headway|hdwy)|spacing|leaderdistance){_METRIC}",),
}


@dataclass(frozen=True)
class DataSet:
    """A published layout.

    Attributes:
        name: What messages call it.
        marks: Patterns that must each match a column, a title or the root of an XML file.
        units: For the columns that match each pattern, their unit.
        roles: Patterns that replace those of `ROLES`, or name the "time", the "speed" and a
            "mark" that differs between vehicles with one ID.
        frame: The seconds from one frame to the next.
        anchor: In a table of all the traffic, the point of a vehicle that its position is of.
        converted: Whether copies in other units are common, so that the user may overrule these.
        not_cars: A pattern for the kinds of object that neither lead nor follow in a pair.
    """

    name: str = ""
    marks: tuple[str, ...] = ()
    units: dict[str, str] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)
    frame: float | None = None
    anchor: Literal["front", "centre", "corner"] | None = None
    converted: bool = False
    not_cars: str = r"pedestrian|person\b|walker|bicycl|^bike|^cyclist"


_NGSIM_SPEED, _NGSIM_LENGTH = "v(eh|ehicle)?vel(ocity)?", "v(eh|ehicle)?len(gth)?"
_SUMO_UNITS = {
    "(timestep)?time|datatimestep": "s",
    "(vehicle)?speed": "m/s",
    "(vehicle)?(pos|x|y|leadergap)|relativeposition|headway": "m",
}
_SUMO_ROLES = {"speed": "(vehicle)?speed", "time": "(timestep)?time|datatimestep"}
NGSIM = DataSet(
    "NGSIM",
    ("frameid|globaltime", _NGSIM_SPEED, f"localy|space(headway|hdwy)|{_NGSIM_LENGTH}"),
    {
        _NGSIM_SPEED: "ft/s",
        "globaltime": "ms",
        f"localy|space(headway|hdwy)|spacing|{_NGSIM_LENGTH}": "ft",
    },
    {"speed": _NGSIM_SPEED, "time": "globaltime", "scene": "location", "mark": "totalframes"},
    frame=0.1,
    anchor="front",
    converted=True,
)
OPENACC = DataSet(
    "OpenACC",
    (r"vehicleorder|ivs\d+", r"speed\d+"),
    {"time": "s", r"speed\d+": "m/s", r"ivs\d+": "m"},
)
GPX = DataSet(
    "GPX",
    ("gpx", "lat", "lon"),
    {"speed": "m/s"},
    {"vehicle": "track", "time": "time"},
    converted=True,
)
HIGHD = DataSet(
    "highD",
    ("frame", "id", "xvelocity", "height|precedingid|laneid"),
    {"[xy]velocity": "m/s", "x|y|width": "m"},
    {"position": "x", "length": "width"},
    frame=0.04,
    anchor="corner",
)
_AD4CHE_MARKS = (*HIGHD.marks, "angle", "orientation")
DATA_SETS = (
    NGSIM,
    DataSet(
        "the reconstructed NGSIM",
        ("vehicleid", "frameid", "localy", "meanspeed"),
        {"meanspeed": "m/s", f"localy|{_NGSIM_LENGTH}": "m"},
        {"speed": "meanspeed"},
        frame=0.1,
        anchor="front",
        converted=True,
    ),
    OPENACC,
    replace(HIGHD, name="AD4CHE", marks=_AD4CHE_MARKS, frame=1 / 30, anchor="centre"),
    HIGHD,
    DataSet(
        "inD, rounD or exiD",
        ("recordingid", "trackid", "frame", "xcenter", "xvelocity", "yvelocity"),
        {"[xy]velocity|lonvelocity": "m/s", "[xy]center|length": "m"},
        {"lane": "", "leader": ""},
        frame=0.04,
        anchor="centre",
    ),
    DataSet(
        "INTERACTION",
        ("trackid", "frameid", "timestampms", "agenttype", "vx", "vy"),
        {"v[xy]": "m/s", "x|y|length": "m"},
        frame=0.1,
        anchor="centre",
    ),
    DataSet(
        "Ultra-AV",
        ("timeindex", "speedlv", "speedfav"),
        {"timeindex": "s", "speed(lv|fav)": "m/s", "(space|spatial)(gap|headway)|pos(lv|fav)": "m"},
        {"speed": "speedlv", "time": "timeindex", "position": "poslv"},
        converted=True,
    ),
    DataSet(
        "Argoverse",
        ("trackid", "objecttype", "cityname|observed"),
        {"velocity[xy]": "m/s", "(position)?[xy]": "m"},
        {"frame": "timestep"},
        frame=0.1,
        anchor="centre",
        not_cars="pedestrian|bicycle|^cyclist|static|background|construction|unknown",
    ),
    DataSet(
        "Flow",
        ("time", "id", "speed", "edgeid|leaderrelspeed", "lanenumber|headway"),
        _SUMO_UNITS,
        _SUMO_ROLES | {"gap": "headway", "position": "relativeposition"},
        anchor="front",
    ),
    *(
        DataSet("SUMO", marks, _SUMO_UNITS, _SUMO_ROLES, anchor="front")
        for marks in [
            ("timesteptime|datatimestep|(fcd|emission|full)export|netstate", "(vehicle)?id"),
            ("time", "id", "speed", "angle", "pos", "lane"),
        ]
    ),
    GPX,
    DataSet(
        "CIRCLES",
        ("velocity", "spacegap", "relativevelocity", "lateraldistance", "milemarker"),
        {"velocity": "km/h", "spacegap": "m", "relativevelocity": "m/s"},
        {"speed": "velocity", "vehicle": ""},
        converted=True,
    ),
    DataSet("ROS", (".*linearx", ".*angularz"), {".*linear[xy]": "m/s"}, converted=True),
    DataSet("Torque", ("gpstime", "devicetime"), roles={"time": "devicetime"}),
)

_NGSIM_START = """Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y
    v_Length v_Width v_Class v_Vel v_Acc Lane_ID"""
_NGSIM_STREET = "O_Zone D_Zone Int_ID Section_ID Direction Movement"
_NGSIM_END = "Preceding Following Space_Headway Time_Headway"
_RECONSTRUCTED = """Vehicle_ID Frame_ID Lane_ID Local_Y Mean_Speed Mean_Acceleration Vehicle_Length
    Vehicle_Class Follower_ID Leader_ID"""
NGSIM_NAMES = {  # Its text files have no header. Those of streets have more columns than freeways'.
    10: _RECONSTRUCTED.split(),
    18: f"{_NGSIM_START} {_NGSIM_END}".split(),
    24: f"{_NGSIM_START} {_NGSIM_STREET} {_NGSIM_END}".split(),
    25: f"{_NGSIM_START} {_NGSIM_STREET} {_NGSIM_END} Location".split(),
}


def recognise(keys: str) -> DataSet:
    """Return the first layout whose marks are all among these keys, one to a line."""
    fitting = (d for d in DATA_SETS if all(re.search(f"(?m)^({m})$", keys) for m in d.marks))
    return next(fitting, DataSet())
