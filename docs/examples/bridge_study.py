"""Should the Old Bridge close for six weeks of repairs, or keep one lane for twelve? The town is made up."""

from pathlib import Path

import hon_gpu as hon

DATA = Path(__file__).parent / "data" / "study"
PEAKS_A_WEEK = 5

network = hon.read_network(DATA / "links.csv", nodes=DATA / "nodes.csv")
sample = hon.read_paths(DATA / "gps.csv.gz", network=network)
model = hon.fit(sample)
print(sample.account, hon.fit_route_choice(model).coefficients, hon.travel_times(model), sep="\n")

demand = hon.fit_demand(model, sample, DATA / "counts.csv")
today = hon.flows(model, demand, counts=DATA / "counts.csv")
print(demand.attrs, today.counts, hon.rank_closures(model, demand, top=5), sep="\n")

closure = hon.flows(model, demand, closed=["Old Bridge"])
shuttle = hon.flows(model, demand, scenario=DATA / "shuttle.csv")
hours_lost = {}
for name, result, weeks in (("closure", closure, 6), ("shuttle", shuttle, 12)):
    hours_lost[name] = result.hours_lost * PEAKS_A_WEEK * weeks
    print(name, result, result.by_link["volume_over_capacity"].nlargest(2), f"{hours_lost[name]:,.0f} hours", sep="\n")

routes = hon.random_walks(model, demand=demand, closed=["Old Bridge"])
