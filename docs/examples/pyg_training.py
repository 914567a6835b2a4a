"""Train a small graph network on a layer, to tell which line a traveller in each state is on."""

import torch
from torch_geometric.nn import GCNConv

import hon_gpu as hon

# Two lines share the stretch c-d. At order 1 their riders cannot be told apart there; at order 3 they can.
paths = hon.Paths.from_sequences([list("xwacdfh"), list("yzbcdgi")], weights=[50, 30])
model = hon.fit(paths, max_order=3)
layer = model.layer(3)
data = layer.to_pyg()

# A state's only feature is the node at which it is. What it knows of the way there comes along the layer's edges.
features = torch.nn.functional.one_hot(data.node_sequence[:, -1], len(model.node_ids)).float()
labels = torch.tensor([int(not {"a", "f"} & set(state)) for state in layer.states], device=model.device)

torch.manual_seed(0)
first, second = GCNConv(features.size(1), 8).to(model.device), GCNConv(8, 2).to(model.device)
weight = data.probabilities.float()


def forward() -> torch.Tensor:
    return second(first(features, data.edge_index, weight).relu(), data.edge_index, weight)


optimizer = torch.optim.Adam([*first.parameters(), *second.parameters()], lr=0.05)
for _ in range(60):
    optimizer.zero_grad()
    torch.nn.functional.cross_entropy(forward(), labels).backward()
    optimizer.step()

accuracy = (forward().argmax(dim=1) == labels).float().mean().item()
print(f"{accuracy:.0%} of the {layer.num_states} training states are given the right line")
