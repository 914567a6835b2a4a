"""Files of random trips, for the tests of streaming and of clusters."""

import random

import pandas as pd


def random_trips(count, seed=0, persons=False):
    """A table with one trip a row. Later trips reach ids that earlier ones do not, so chunks differ in their ids."""
    rng = random.Random(seed)
    routes = [[f"n{rng.randrange(4 + row // 8)}" for _ in range(rng.randint(1, 7))] for row in range(count)]
    table = pd.DataFrame({"path": routes, "weight": rng.choices([1, 1, 2, 5], k=count)})
    return table.assign(person=[f"p{rng.randrange(30)}" for _ in routes]) if persons else table


def write_trips(table, file, row_group_size=None):
    file.parent.mkdir(exist_ok=True)
    if file.suffix == ".parquet":
        table.to_parquet(file, index=False, row_group_size=row_group_size)
    else:
        table.assign(path=table["path"].str.join(" ")).to_csv(file, index=False)
    return file


def write_days(table, folder, endings=("csv", "parquet", "csv.gz", "parquet", "csv")):
    """Share the rows out, in order, over a file of each ending."""
    size = -(-len(table) // len(endings))
    parts = ((table[day * size : (day + 1) * size], folder / f"day{day}.{end}") for day, end in enumerate(endings))
    return [write_trips(part, file, row_group_size=10) for part, file in parts]
