"""Tell which simulation wrote an XML file, and read its trips."""

from collections.abc import Collection
from functools import partial

from hon_gpu.errors import InputError
from hon_gpu.io.formats.matsim_events import read_matsim_events
from hon_gpu.io.formats.matsim_plans import listed_ids, read_matsim_plans
from hon_gpu.io.formats.sumo_fcd import read_sumo_fcd
from hon_gpu.io.formats.sumo_routes import read_sumo_routes
from hon_gpu.io.formats.sumo_vehicles import VEHICLES
from hon_gpu.io.formats.trip_queue import TripQueue
from hon_gpu.io.text.source import Source
from hon_gpu.io.text.xml_stream import XmlStream
from hon_gpu.io.trips.trip_batch import TripInput
from hon_gpu.support.garbage import uncollected

_READERS = {
    "events": read_matsim_events,
    **dict.fromkeys(("plans", "population"), read_matsim_plans),
    **dict.fromkeys(("routes", "route-alternatives", "additional", "flows", "trips"), read_sumo_routes),
    "fcd-export": read_sumo_fcd,
}
_OTHER_ROOTS = {
    **dict.fromkeys(("network", "net", "graphml"), "is a network, not trips; give it as the network"),
    "tripinfos": "is SUMO output without routes; run SUMO with --vehroute-output",
    **dict.fromkeys(("config", "configuration", "sumoConfiguration"), "is a run's configuration; give its output"),
}


def open_xml_trips(source: Source, *, modes: Collection[str] | None = None) -> TripInput:
    """`modes` may hold "all". By default, MATSim's cars and all of SUMO's vehicles are read."""
    xml = XmlStream(source)
    if xml.root not in _READERS:
        unknown = f"is XML that starts with <{xml.root:.40}>, not MATSim's events or plans, or SUMO's routes"
        raise InputError(f"{source.name} {_OTHER_ROOTS.get(xml.root, unknown)}")
    read = _READERS[xml.root]
    if modes is None:
        modes = (VEHICLES,) if read in (read_sumo_routes, read_sumo_fcd) else ("car",)
    queue = partial(TripQueue, source.name, None if "all" in modes else frozenset(modes))
    return TripInput(source.name, "xml", lambda _: uncollected(read(xml, queue())), listed_ids(xml))
