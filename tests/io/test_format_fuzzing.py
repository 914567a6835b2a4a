"""A damaged simulation, network or demand file is read, or refused with one of our own errors."""

import random
import re

import pytest

import hon_gpu as hon
from tests.io import samples

FORMS = {
    "events": (hon.read_paths, samples.events_xml(samples.drive("p", "abc"), samples.drive("q", "cd", 1))),
    "plans": (hon.read_paths, samples.PLANS),
    "routes": (hon.read_paths, samples.SUMO_ROUTES),
    "matsim": (hon.read_network, samples.MATSIM_NETWORK),
    "sumo": (hon.read_network, samples.SUMO_NETWORK),
    "graphml": (hon.read_network, samples.GRAPHML),
    "tntp": (hon.read_network, samples.TNTP_NETWORK),
    "edges": (hon.read_network, samples.EDGE_TABLE),
    "tntp trips": (hon.read_demand, samples.TNTP_TRIPS),
    "demand": (hon.read_demand, "origin;destination;trips\na;b;1,5\nb;c;20\n"),
    "matrix": (hon.read_demand, "zone,a,b\na,0,1\nb,2.5,0\n"),
}
ODD_VALUES = [
    *(b"", b" ", b"0", b"-1", b"nan", b"inf", b"1e308", b"1e-320", b"9" * 400, b"::", b"1:2:3:4:5", b"exp(", b","),
    *(b"idna", b"utf-16", b"route", b"id", b"x", b"\xff", b"\x00", "²".encode(), b"&x;", b"<a>", b'"', b"\n"),
]


def damaged(text, rng):
    """Mostly whole words and lines are changed, since a file that is no longer well formed stops at the door."""
    for _ in range(rng.randint(1, 3)):
        pattern = rng.choice([rb"[\w.+-]+", rb'(?<==")[^"]*', rb' [\w.]+="[^"]*"', rb"<[^<>]*/>", rb".*\n", rb"."])
        if parts := list(re.finditer(pattern, text)):
            part = rng.choice(parts)
            new = rng.choice([b"", part[0] * 2, rng.choice(parts)[0], *rng.sample(ODD_VALUES, 2)])
            text = text[: part.start()] + new + text[part.end() :]
    return text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_damaged_files_raise_only_our_errors(tmp_path, form):
    (read, text), rng = FORMS[form], random.Random(form)
    outcomes = set()
    for _ in range(100):
        try:
            read(samples.save(tmp_path, damaged(text.encode(), rng)))
            outcomes.add("read")
        except hon.HonError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
