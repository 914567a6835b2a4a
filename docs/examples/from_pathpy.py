"""A pathpy 2 script, call by call. Each comment gives pathpy's call, and the line below it ours."""

from pathlib import Path

import hon_gpu as hon

FILE = Path(__file__).parent / "data" / "trips.ngram"

# paths = pp.Paths(); paths.add_path("a,c,d", frequency=40); ...
typed = hon.Paths.from_sequences([["a", "c", "d"], ["b", "c", "e"], ["a", "c", "e"]], weights=[40, 40, 2])

# paths = pp.Paths.read_file(FILE, frequency=True)
paths = hon.read_paths(FILE, weight=True)

# model = pp.MultiOrderModel(paths, max_order=2)
model = hon.fit(paths, max_order=2)

# model.estimate_order(paths)
order = hon.select_order(model, method="paper", significance=0.01).order

# model.likelihood(paths, log=True)
log_likelihood = model.log_likelihood(paths, smoothing="none")

# second = pp.HigherOrderNetwork(paths, k=2)
second = model.layer(2)

# second.adjacency_matrix(), second.transition_matrix().T
counts, transitions = second.to_scipy(), second.to_scipy(probabilities=True)

# pp.algorithms.centralities.pagerank(second, projection="last", weighted=True)
pagerank = hon.pagerank(model, order=2)

# pp.algorithms.centralities.betweenness(second)
betweenness = hon.betweenness(model, order=2, weighted=False)

# pp.algorithms.centralities.node_traversals(paths)
visits = paths.visits()

print(f"order {order}, log-likelihood {log_likelihood:.2f}", pagerank, betweenness, visits, sep="\n")
