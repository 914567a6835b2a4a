"""What Zhang and Hackl report in "Beyond Connectivity". Lists run over orders 1 to 5; True stands for attributed."""

HARDWARE = "a 32-thread Xeon w5-2465X and an RTX A2000"
CAVEAT = f"The paper's figures come from other hardware ({HARDWARE}) and other trips, which are not public."

BETWEENNESS_SECONDS = {
    False: [20.3766, 43.3353, 69.7954, 101.3077, 134.9482],
    True: [4.7573, 25.0310, 80.2084, 190.1924, 351.2743],
}
BETWEENNESS_TOOL = {False: "cuGraph", True: "NetworkX"}
PAGERANK_SECONDS = {
    False: [0.00324, 0.00517, 0.01161, 0.02874, 0.09691],
    True: [0.00669, 0.01216, 0.02332, 0.04338, 0.09511],
}

AGREEMENT = {
    ("betweenness", "kl", False): [0.367, 0.087, 0.057, 0.071, 0.077],
    ("betweenness", "kl", True): [1.597, 0.063, 0.034, 0.039, 0.063],
    ("betweenness", "tau", False): [0.242, 0.281, 0.425, 0.448, 0.437],
    ("betweenness", "tau", True): [0.185, 0.237, 0.452, 0.440, 0.439],
    ("pagerank", "kl", False): [1.541, 1.711, 0.907, 0.420, 0.176],
    ("pagerank", "kl", True): [0.868, 0.364, 0.277, 0.211, 0.137],
    ("pagerank", "tau", False): [0.206, 0.305, 0.321, 0.315, 0.310],
    ("pagerank", "tau", True): [0.498, 0.594, 0.617, 0.560, 0.445],
}
LOSS = [0.728, 0.345, 0.313, 0.315, 0.338]
ACCURACY_PERCENT = [62.1, 85.8, 87.5, 88.2, 88.5]

NETWORK = {
    "nodes": "1,810",
    "edges": "2,494",
    "mean_degree": "2.7558",
    "density": "0.001523",
    "diameter": "72",
    "mean_shortest_path": "28.2426",
    "clustering": "0.036501",
    "global_efficiency": "0.050455",
}
TRIPS, AGENTS, MEAN_LENGTH, OPTIMAL_ORDER = 105_101, 54_546, 17.71, 3


def at(figures: list[float], order: int) -> float | None:
    return figures[order - 1] if order <= len(figures) else None
