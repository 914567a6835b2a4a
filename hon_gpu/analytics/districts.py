"""The top of a hierarchy of communities: few enough districts to tell apart on a map."""

import heapq

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array

from hon_gpu.core.ids import find
from hon_gpu.model.multi_order import MultiOrderModel

DISTRICTS = 12


def with_districts(model: MultiOrderModel, modules: pd.DataFrame) -> pd.DataFrame:
    """Add each module's `district`, numbered from 1 by flow. It is 0 for a small part that no trip joins to the rest.

    Infomap's own top level may have two modules or hundreds. So the district with the least flow joins the one that
    it is most tied to for that one's size, by steps and by shared nodes, until a dozen are left.
    """
    module, flow = modules["module"].to_numpy() - 1, modules["flow"].to_numpy()
    node, steps = find(pd.Index(modules["node"]), model.node_ids), model.layer(1).to_scipy()
    share = csr_array((flow / np.bincount(node, flow)[node], (node, module)), (steps.shape[0], module.max() + 1))
    steps = steps + steps.T
    tied = (share.T @ (steps + eye_array(steps.shape[0]) * steps.sum(axis=1)) @ share).tolil()
    ties = {one: dict(zip(tied.rows[one], tied.data[one], strict=True)) for one in range(tied.shape[0])}
    size, members = np.bincount(module, flow).tolist(), {one: [one] for one in ties}
    queue = sorted((size[one], one) for one in ties)
    while len(members) > DISTRICTS:
        its_size, one = heapq.heappop(queue)
        if one not in members or its_size != size[one]:
            continue
        own, moved = ties.pop(one), members.pop(one)
        own.pop(one, None)
        if own:
            host = max(own, key=lambda other: own[other] / size[other])
            for other, strength in own.items():
                del ties[other][one]
                if other != host:
                    ties[other][host] = ties[host][other] = ties[host].get(other, 0.0) + strength
            members[host] += moved
            size[host] += its_size
            heapq.heappush(queue, (size[host], host))
    district = np.zeros(len(size), np.int64)
    for number, one in enumerate(sorted(members, key=lambda one: -size[one]), 1):
        district[members[one]] = number
    return modules.assign(district=district[module])
