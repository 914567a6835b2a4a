"""From a MATSim run to a ranking of its junctions and links."""

from pathlib import Path

import hon_gpu as hon

DATA = Path(__file__).parent / "data"

network = hon.read_network(DATA / "network.xml")
paths = hon.read_paths(DATA / "output_events.xml", network=network)
print(paths.account)

# Those from the west go east, and those from the north go south. It takes three nodes of memory to see that.
model = hon.fit(paths, max_order=3, network=network)
order = hon.select_order(model).order
print("optimal order:", order)

junctions = hon.betweenness(model, order=order).sort_values(ascending=False)
links = hon.link_betweenness(model, order=order).sort_values(ascending=False)
print(junctions.head(3), links.head(3), sep="\n")
