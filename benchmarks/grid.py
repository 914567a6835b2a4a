"""The whole of `analyze` on a plain grid, whose wide cuts and many ties make it the hardest kind of road network."""

import hon_gpu as hon
from benchmarks.city_flows import QUICK_TRIPS, TRIPS, analyze_table, compile_kernels
from benchmarks.city_trips import write_grid, write_trips
from benchmarks.measure import in_child
from benchmarks.results import Table
from benchmarks.settings import Settings

SIDE, QUICK_SIDE = 317, 40


def run(settings: Settings) -> list[Table]:
    side, count = (QUICK_SIDE, QUICK_TRIPS) if settings.quick else (SIDE, TRIPS)
    network, trips = settings.scratch / "grid.csv", settings.scratch / "trips.parquet"
    write_grid(side, network)
    write_trips(hon.read_network(network), count, trips)
    in_child(compile_kernels, settings.scratch, settings.device)
    return [
        analyze_table(settings, "grid", f"{count:,} simulated trips on a grid of {side**2:,} nodes", trips, network)
    ]
