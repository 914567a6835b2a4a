"""Make up gps.csv.gz: one car in ten of demand.csv, from 07:00 to 08:00, with a fix every 30 s that is 10 m off."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import hon_gpu as hon

HERE, rng = Path(__file__).parent, np.random.default_rng(0)

network = hon.read_network(HERE / "links.csv", nodes=HERE / "nodes.csv")
choice = hon.RouteChoice.from_coefficients(network, {"time": -0.017, "u_turn": -6})
peak = {"demand": HERE / "demand.csv", "zones": HERE / "zones.csv", "hours": 1}
seconds = hon.flows(choice, **peak).by_link["time"]
cars = hon.random_walks(choice, **peak)
cars = cars[rng.random(len(cars)) < 0.1]

tracks = []
for car, (route, departure) in enumerate(zip(cars, cars.attributes["departure"], strict=True)):
    taken = seconds[[f"{a}-{b}" for a, b in pairwise(route)]] * rng.uniform(0.9, 1.1, len(route) - 1)
    passed = 7 * 3600 + departure + np.append(0, taken.cumsum())
    time = np.append(np.arange(passed[0], passed[-1] - 1, 30), passed[-1]).round()
    x, y = (np.interp(time, passed, network.nodes[axis][list(route)]) + rng.normal(0, 10, len(time)) for axis in "xy")
    tracks.append(pd.DataFrame({"trip": car, "time": time, "x": x, "y": y}).round().astype(int))
pd.concat(tracks).to_csv(HERE / "gps.csv.gz", index=False, compression={"method": "gzip", "mtime": 0})
