"""Small files of trips."""

import hon_gpu as hon

ODD_IDS = ("007", "7", "NA", "1e5", "start", "-438456377#0", "King's Cross", "成都南路", "=1+1", "nan", "1.50")


def save(folder, content, name="trips.dat"):
    """The default name says nothing, since the form is told from the content."""
    file = folder / name
    file.write_bytes(content.encode() if isinstance(content, str) else content)
    return file


def read(folder, content, **options):
    return hon.read_paths(save(folder, content), **options)


def spelled(paths):
    """Trips of one-character ids in the shorthand of `helpers.parse`, such as "acd×4 bce"."""
    return " ".join(
        "".join(map(str, trip)) + ("" if weight == 1 else f"×{weight:.12g}")
        for trip, weight in zip(paths, paths.weights.tolist(), strict=True)
    )
