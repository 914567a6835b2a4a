"""GPX files: each segment of a track, and each route, is one trip."""

from collections.abc import Iterator
from typing import NamedTuple

from hon_gpu.errors import LimitError
from hon_gpu.io.text.xml_stream import Attributes, XmlStream

_POINTS_PER_BATCH = 100_000


class Segment(NamedTuple):
    name: str | None
    continues: bool
    """Whether its track has an earlier segment."""
    places: list[tuple[float, float]]
    times: list[str | None]


class _Reader:
    def __init__(self, xml: XmlStream, most_points: int) -> None:
        self.xml, self.most_points = xml, most_points
        self.done: list[Segment] = []
        self.segment = Segment(None, False, [], [])

    def start(self, name: str, attributes: Attributes) -> None:
        name = name.rpartition(":")[2]
        if name in ("trk", "rte"):
            self.segment = Segment(None, False, [], [])
        elif name in ("trkpt", "rtept"):
            if not {"lon", "lat"} <= attributes.keys():
                raise self.xml.error(f"<{name}> needs the attributes lon and lat")
            if len(self.segment.places) == self.most_points:
                raise LimitError(f"{self.xml}: a track is past the limit of {self.most_points:,} points; split it")
            # A receiver with no fix writes empty coordinates.
            given = {key: text for key, text in attributes.items() if text.strip().lower() not in ("", "nan")}
            self.segment.places.append((self.xml.number(given, "lon"), self.xml.number(given, "lat")))
            self.segment.times.append(None)
        elif name in ("time", "name"):
            self.xml.begin_text()

    def end(self, name: str) -> None:
        name = name.rpartition(":")[2]
        if name in ("time", "name"):
            text, parent = self.xml.take_text().strip() or None, "".join(self.xml.open[-1:]).rpartition(":")[2]
            if name == "time" and parent in ("trkpt", "rtept") and self.segment.times:
                self.segment.times[-1] = text
            elif name == "name" and parent in ("trk", "rte"):
                self.segment = self.segment._replace(name=text)
        elif name in ("trkseg", "trk", "rte") and self.segment.places:
            self.done.append(self.segment)
            self.segment = Segment(self.segment.name, True, [], [])


def read_gpx(xml: XmlStream, most_points: int) -> Iterator[list[Segment]]:
    reader = _Reader(xml, most_points)
    for _ in xml.parse(reader.start, reader.end):
        if sum(len(segment.places) for segment in reader.done) >= _POINTS_PER_BATCH:
            yield reader.done
            reader.done = []
    if reader.done:
        yield reader.done
