"""A street graph as OSMnx makes it, with the routes that a map matcher found on it."""

import networkx as nx
import pandas as pd

import hon_gpu as hon

# In your own work: graph = osmnx.graph_from_place(...)
graph = nx.MultiDiGraph(crs="epsg:4326")
places = {11: (8.540, 47.370), 12: (8.542, 47.372), 13: (8.542, 47.370), 14: (8.545, 47.370), 15: (8.547, 47.371)}
graph.add_nodes_from((node, {"x": x, "y": y}) for node, (x, y) in places.items())
for u, v, length in [(11, 13, 150), (12, 13, 220), (13, 14, 230), (13, 14, 310), (14, 15, 190)]:
    graph.add_edge(u, v, length=length, speed_kph=30, oneway=True)
network = hon.read_network(graph)

# Each route lists edges as (u, v, key). Two streets join 13 to 14.
from_west, from_north = [(11, 13, 0), (13, 14, 0), (14, 15, 0)], [(12, 13, 0), (13, 14, 1), (14, 15, 0)]
matched = pd.DataFrame({"edges": [from_west, from_north], "count": [30, 10]})

by_node = hon.read_paths(matched, network=network)
scores = hon.betweenness(hon.fit(by_node, max_order=2, network=network))
nx.set_node_attributes(graph, scores.to_dict(), "betweenness")
print(dict(graph.nodes(data="betweenness")))

# With links as the model's nodes, the two parallel streets stay apart.
by_link = hon.read_paths(matched, network=network, level="links")
nx.set_edge_attributes(graph, by_link.visits().to_dict(), "trips")
print(list(graph.edges(keys=True, data="trips")))
