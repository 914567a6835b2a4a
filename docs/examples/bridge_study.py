"""Should the Old Bridge close for six weeks of repairs, or keep one lane for twelve? The town is made up."""

from pathlib import Path

import hon_gpu as hon

DATA = Path(__file__).parent / "data" / "study"
PEAKS_A_WEEK = 5

network = hon.read_network(DATA / "links.csv", nodes=DATA / "nodes.csv")
model = hon.fit(DATA / "trips.csv", max_order=2, network=network)
choice = hon.fit_route_choice(model)
print(choice.coefficients)

demand, peak = DATA / "demand.csv", {"zones": DATA / "zones.csv", "congestion": True, "hours": 1}
today = hon.flows(choice, demand, counts=DATA / "counts.csv", **peak)
print(today.counts)
print(hon.rank_closures(choice, demand, top=8, by="hours", **peak))

closure = hon.flows(choice, demand, closed=["west-market", "market-west"], **peak)
shuttle = hon.flows(choice, demand, scenario=DATA / "shuttle.csv", **peak)
hours_lost = {}
for name, result, weeks in (("closure", closure, 6), ("shuttle", shuttle, 12)):
    hours_lost[name] = result.totals.loc["vehicle_hours", "extra"] * PEAKS_A_WEEK * weeks
    print(name, result, result.by_link["volume_over_capacity"].nlargest(2), f"{hours_lost[name]:,.0f} hours", sep="\n")
