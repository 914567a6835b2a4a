"""Make up Millbrook, the demo's town: streets on two banks of a river, and the cars of its morning peak."""

from itertools import pairwise, product

import numpy as np
import pandas as pd

import hon_gpu as hon
from hon_gpu.demo import TOWN_LINKS, TOWN_NODES, TOWN_TRIPS

ACROSS = """South Ring, Orchard Way, Ford Road, Chapel Lane, Weavers Row, High Street, School Road, Baker Street,
    Station Road, Hill View, North Ring"""
ALONG = """West Ring, Elm Avenue, Birch Grove, Church Street, Tanners Lane, Mill Lane, West Quay, East Quay,
    Market Street, Castle Street, Park Avenue, Foundry Road, Meadow Lane, East Ring"""
BRIDGES = {"South Ring": "South Bridge", "High Street": "Old Bridge", "Station Road": "Station Bridge"}
MAIN = ("Ring", "High Street", "Station", "Bridge", "Market Street", "Church Street")
RIVER, BLOCK, CARS = 6, 260, 9_000

rng = np.random.default_rng(0)
across, along = ([name.strip() for name in names.split(",")] for names in (ACROSS, ALONG))

column, row = np.array(list(product(range(len(along)), range(len(across))))).T
east, north = (column - (len(along) - 1) / 2) / 6.5, (row - (len(across) - 1) / 2) / 5
bend = 0.55 * np.sin(row / 1.7) * np.exp(-(((column - RIVER - 0.5) / 4) ** 2))
x = 6.5 * east * np.sqrt(1 - 0.3 * north**2) + bend + 0.4 * np.sign(east)
y = 5 * north * np.sqrt(1 - 0.3 * east**2)
nodes = pd.DataFrame({"x": x, "y": y}, pd.Index(1 + np.arange(len(x)), name="node"))
nodes = (BLOCK * (nodes + rng.normal(0, 0.07, nodes.shape))).round().astype(int)
number = nodes.index.to_numpy().reshape(len(along), len(across))

streets = [(a, b, name) for name, line in zip(along, number, strict=True) for a, b in pairwise(line)]
for name, line in zip(across, number.T, strict=True):
    for place, (a, b) in enumerate(pairwise(line)):
        if place != RIVER or name in BRIDGES:
            streets.append((a, b, BRIDGES[name] if place == RIVER else name))
links = pd.DataFrame(streets, columns=["source", "target", "name"])
links["main"] = links["name"].str.contains("|".join(MAIN))
links = links[links["main"] | links["name"].str.contains("Quay") | (rng.random(len(links)) < 0.86)]
links = pd.concat([links, links.rename(columns={"source": "target", "target": "source"})]).sort_values(
    ["source", "target"]
)
length = np.hypot(*(nodes.loc[links["source"]].to_numpy() - nodes.loc[links["target"]].to_numpy()).T).round()
links = links.assign(
    link_id=[f"{a}-{b}" for a, b in zip(links["source"], links["target"], strict=True)],
    length_m=length.astype(int),
    time_s=(3.6 * length / np.where(links["main"], 50, 30)).round(1),
    lanes=np.where(links["name"].str.contains("Ring|Bridge|Station"), 2, 1),
    road_class=np.where(links["main"], "main", "residential"),
)
nodes.to_csv(TOWN_NODES)
links[["link_id", "source", "target", "length_m", "time_s", "lanes", "road_class", "name"]].to_csv(
    TOWN_LINKS, index=False
)

# People live all over, and work round the market, the station and the foundry.
network = hon.read_network(TOWN_LINKS, nodes=TOWN_NODES)
work = sum(np.exp(-((column - c) ** 2 + (row - r) ** 2) / 0.9) for c, r in ((8, 5), (4, 8), (11, 2)))
ends = (rng.choice(nodes.index, CARS, p=weight / weight.sum()) for weight in (1 + (column <= RIVER), work + 0.004))
demand = pd.DataFrame(dict(zip(("origin", "destination"), ends, strict=True))).query("origin != destination")
tastes = {"time": -0.06, "left_turn": -1.6, "right_turn": -0.7, "u_turn": -8}
choice, peak = hon.RouteChoice.from_coefficients(network, tastes), {"hours": 1.5, "lane_capacity": 800}
seconds = hon.flows(choice, demand, **peak).by_link["time"]
cars = hon.random_walks(choice, demand=demand, **peak)

visits = []
for car, (route, departure) in enumerate(zip(cars, cars.attributes["departure"], strict=True)):
    taken = seconds[[f"{a}-{b}" for a, b in pairwise(route)]] + rng.exponential(6, len(route) - 1)
    passed = 7 * 3600 + departure + np.append(0, taken.cumsum())
    visits.append(pd.DataFrame({"trip_id": car, "node": route, "time": passed.round().astype(int)}))
pd.concat(visits).to_csv(TOWN_TRIPS, index=False, compression={"method": "gzip", "mtime": 0})
