"""The trips that `hon-gpu demo` analyses."""

from pathlib import Path

_FOLDER = Path(__file__).parent

DEMO_TRIPS = _FOLDER / "sioux_falls_simulated_trips.csv.gz"
TOWN_TRIPS, TOWN_LINKS, TOWN_NODES = (
    _FOLDER / f"millbrook_{name}" for name in ("simulated_trips.csv.gz", "links.csv", "nodes.csv")
)
TOWN_CLOSURE = "Old Bridge"

DEMO_NOTES = {
    DEMO_TRIPS.name: "These trips are simulated for hon_gpu, and are not the paper's. They run on the Sioux-2016 "
    "network by S. Hörl, made from OpenStreetMap data, with homes and facilities by Chakirov and Fourie.",
    TOWN_TRIPS.name: "Millbrook is made up, and its trips are simulated by hon_gpu's own route choice.",
}
