"""What OpenStreetMap's tags mean for cars, bicycles and walkers."""

import re
from collections.abc import Mapping

Tags = Mapping[str, str]

MODES = ("car", "bike", "walk")
_SIDES = (":forward", ":backward")

# km/h, where a road states no limit. A `_link` has a speed of its own only where it is slower than its road.
_CAR_SPEEDS = {
    **{"motorway": 110, "motorway_link": 60, "trunk": 80, "trunk_link": 50, "primary": 60, "primary_link": 50},
    **{"secondary": 50, "secondary_link": 40, "tertiary": 40, "tertiary_link": 40, "unclassified": 40, "road": 30},
    **{"residential": 30, "service": 20, "living_street": 10},
}
_ZONE_SPEEDS = {"urban": 50, "rural": 90, "trunk": 100, "motorway": 120, "none": 130, "nsl_single": 96.56, "walk": 7}
_ZONE_SPEEDS |= {"nsl_dual": 112.65, "nsl_restricted": 48.28, "living_street": 10, "bicycle_road": 30, "school": 30}
_ZONE_SPEEDS |= {"urban_motorway": 80, "urban_trunk": 80, "nsl": 60, "express": 100}
# The countries whose limit differs from the usual one.
_NATIONAL: dict[str, dict[float, str]] = {
    "urban": {30: "be-bru", 60: "by kz ru", 70: "uz"},
    "rural": {70: "be-bru be-vlg se", 80: "ch dk fi fr nl no on rs", 100: "at de uz za"},
    "trunk": {110: "cz fr hu it ua"},
    "motorway": {110: "by no ru se uz", 112.65: "gb uk", 130: "at cz de dk fr hr hu it nl ro rs si sk", 140: "bg pl"},
    "living_street": {7: "at de", 20: "be by ch fr hu pl ru ua", 30: "rs uz"},
}
_OWN_SPEEDS = {"bike": 15, "walk": 5}
_UNITS = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}
_SPEED = re.compile(r"(?:.*zone:?)?(\d+(?:\.\d+)?) *([a-z/]*)")

_STREETS = _CAR_SPEEDS.keys() - {"motorway", "motorway_link"}
_OPEN_BY_DEFAULT = {
    "car": set(_CAR_SPEEDS),
    "bike": _STREETS | {"cycleway", "path", "track"},
    "walk": _STREETS | {"footway", "path", "pedestrian", "steps", "track", "corridor", "platform"},
}
_WAYS = set().union(*_OPEN_BY_DEFAULT.values(), {"bridleway", "busway"})
_NO_THROUGH_SERVICE = {"parking", "parking_aisle", "private", "emergency_access"}
# The barriers that stop each mode, unless their tags let it pass. Gates are open unless their tags close them.
_STOPS = {"walk": {"wall", "fence", "hedge", "ditch", "retaining_wall"}}
_STOPS["bike"] = _STOPS["walk"] | {"stile", "turnstile", "full-height_turnstile", "kissing_gate"}
_STOPS["car"] = _STOPS["bike"] | {"bollard", "block", "jersey_barrier", "planter", "log", "debris", "chain", "rope"}
_STOPS["car"] |= {"cycle_barrier", "motorcycle_barrier", "bus_trap", "sump_buster", "guard_rail", "wicket_gate"}

WAY_KEYS = (
    "^(highway|area|motorroad|service|access|motorcar|motor_vehicle|vehicle|bicycle|foot|oneway|cycleway|junction|"
    "maxspeed|source:maxspeed|lanes|busway|bus:|psv:)"
)
"""How the keys start that `directions`, `speed` and `lanes` read. They get no others."""

# The keys that name each mode, the most specific first.
_KEYS = {"car": ("motorcar", "motor_vehicle", "vehicle"), "bike": ("bicycle", "vehicle"), "walk": ("foot",)}
_ALLOWED = {"yes", "designated", "permissive", "destination", "customers", "official", "public"}
_FORBIDDEN = {"no", "private", "agricultural", "forestry", "delivery", "emergency", "military", "permit", "psv", "bus"}
_FORBIDDEN |= {"restricted", "dismount", "use_sidepath"}
_ONE_WAY = {
    **dict.fromkeys(("yes", "true", "1"), (True, False)),
    **dict.fromkeys(("-1", "reverse"), (False, True)),
    **dict.fromkeys(("no", "false", "0", "alternating", "reversible"), (True, True)),
}


def directions(tags: Tags, mode: str) -> tuple[bool, bool]:
    """Whether the mode may follow the way, and whether it may go against it.

    >>> street = {"highway": "residential", "oneway": "yes", "oneway:bicycle": "no"}
    >>> directions(street, "car"), directions(street, "bike")
    ((True, False), (True, True))
    """
    sided = ({key.removesuffix(end): tags[key] for key in tags if key.endswith(end)} for end in _SIDES)
    forward, backward = (_is_open({**tags, **own}, mode) for own in sided)
    along, against = _one_way(tags, mode) if forward or backward else (False, False)
    return forward and along, backward and against


def stops(tags: Tags, mode: str) -> bool:
    """Whether a barrier on a node stops the mode. `access=no` on a bollard is meant for cars alone."""
    blocks = tags["barrier"] in _STOPS[mode] and tags.get("bollard") != "rising"
    stated = _access(tags, [*_KEYS[mode], *["access"] * (mode == "car" or tags["barrier"] not in _STOPS["car"])])
    return blocks if stated is None else not stated


def speed(tags: Tags, mode: str, backward: bool) -> float:
    """In m/s."""
    if mode != "car":
        return _OWN_SPEEDS[mode] / 3.6
    keys = (f"maxspeed:{'backward' if backward else 'forward'}", "maxspeed", "maxspeed:type", "source:maxspeed")
    stated = (_limit(tags[key]) for key in keys if key in tags)
    return next(filter(None, stated), _CAR_SPEEDS.get(tags["highway"], 15)) / 3.6


def lanes(tags: Tags, backward: bool) -> float | None:
    """Those of cars, in one direction. OpenStreetMap's `lanes` counts both directions, and the bus lanes."""
    side, opposite = _SIDES[:: -1 if backward else 1]
    own, other, total, middle = (_count(tags.get(f"lanes{end}")) for end in (side, opposite, "", ":both_ways"))
    if not (own or total):
        return None
    ways = sum(_one_way(tags, "car"))
    here, there, anywhere = (_bus_lanes(tags, end) for end in (side, opposite, ""))
    kerbs = [tags.get(f"busway{end}", "") for end in (*[""] * ways, *[":both"] * ways, ":left", ":right")]
    anywhere = anywhere or sum(kerb.endswith("lane") for kerb in kerbs)
    if own or other:
        count = (own or total - middle - other) - (here or (anywhere // ways) * (ways > 1 or not other))
    else:
        count = (total - middle - (here + there or anywhere)) // ways
    # A list of lanes may hold cycle lanes too, so its open ones are counted and not its closed ones.
    lists = (tags.get(f"{key}:lanes{end}") for key in (*_KEYS["car"], "access") for end in (side, "")[: 3 - ways])
    if listed := next(filter(None, lists), None):
        count = min(count, sum(lane not in _FORBIDDEN for lane in listed.split("|")))
    return max(count, 1)


def _bus_lanes(tags: Tags, side: str) -> int:
    counts = (_count(tags.get(f"lanes:{key}{side}")) for key in ("bus", "psv"))
    return max(*counts, *(tags.get(f"{key}:lanes{side}", "").count("designated") for key in ("bus", "psv")))


def restriction(tags: Tags, mode: str) -> str | None:
    """The kind of turn restriction that binds the mode, such as "no_left_turn"."""
    if mode != "walk" and not set(_KEYS[mode]).isdisjoint(_values(tags.get("except", ""))):
        return None
    keys = [f"restriction:{key}" for key in _KEYS[mode]]
    if mode != "walk" and tags["type"] in ("restriction", *keys):
        keys.append("restriction")
    kind = next((tags[key] for key in keys if key in tags), "")
    return kind if kind.startswith(("no_", "only_")) and not kind.endswith("_on_red") else None


def _is_open(tags: Tags, mode: str) -> bool:
    road = tags.get("highway")
    if road not in _WAYS or (tags.get("area") == "yes" and mode != "walk"):
        return False
    by_default = road in _OPEN_BY_DEFAULT[mode] and (mode == "car" or tags.get("motorroad") != "yes")
    by_default &= mode != "car" or tags.get("service") not in _NO_THROUGH_SERVICE
    # `access=yes` on a footway does not open it to cars, nor `vehicle=yes` on a cycleway.
    stated = _access(tags, [key for key in _KEYS[mode] if by_default or key != "vehicle"])
    return by_default and _access(tags, ["access"]) is not False if stated is None else stated


def _access(tags: Tags, keys: list[str]) -> bool | None:
    for key in keys:
        if key in tags and (values := _values(tags[key])) & (_ALLOWED | _FORBIDDEN):
            return not values.isdisjoint(_ALLOWED)
    return None


def _one_way(tags: Tags, mode: str) -> tuple[bool, bool]:
    for key in _KEYS[mode]:
        if (stated := tags.get(f"oneway:{key}")) in _ONE_WAY:
            return _ONE_WAY[stated]
    cycleways = (tags.get(key, "") for key in ("cycleway", "cycleway:left", "cycleway:right"))
    if mode == "walk" or (mode == "bike" and any(value.startswith("opposite") for value in cycleways)):
        return True, True
    implied = tags.get("junction") in ("roundabout", "circular") or tags["highway"] == "motorway"
    return _ONE_WAY.get(tags.get("oneway", ""), (True, not implied))


def _limit(text: str) -> float | None:
    """In km/h. Of several limits, the lowest.

    >>> _limit("50"), _limit("25 mph"), _limit("DE:zone:30"), _limit("RU:urban"), _limit("signals")
    (50.0, 40.2336, 30.0, 60, None)
    """
    limits = []
    for value in _values(text.lower().replace("|", ";")):
        if (number := _SPEED.fullmatch(value)) and number[2] in _UNITS:
            limits.append(float(number[1]) * _UNITS[number[2]])
        else:
            country, _, zone = value.rpartition(":")
            own = (limit for limit, countries in _NATIONAL.get(zone, {}).items() if country in countries.split())
            limits.append(next(own, _ZONE_SPEEDS.get(zone, 0)))
    return min(filter(None, limits), default=None)


def _count(text: str | None) -> int:
    return min((int(value) for value in _values(text or "") if re.fullmatch(r"[0-9]{1,2}", value)), default=0)


def _values(text: str) -> set[str]:
    return {value.strip() for value in text.split(";")}
