"""Strategies that spoil one part of a JSON document, or of some bytes."""

import copy
import json

from hypothesis import strategies as st

_JUNK = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(10**30), 10**30),
    st.floats(),
    st.sampled_from([1e300, -1e10, 1e10, 65_535, 86_400, 40, -174]),
    st.text(max_size=50),
    st.sampled_from([[], {}, [[]], [None], "", 0, -1, 1e-9, "0001-01-01T00:00:00+14:00"]),
)


def _places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from _places(child)


@st.composite
def damaged(draw, document):
    spoilt = copy.deepcopy(document)
    places = list(_places(spoilt))
    parent, key = places[draw(st.integers(0, len(places) - 1))]
    if draw(st.integers(0, 4)):
        parent[key] = draw(_JUNK)
    else:
        del parent[key]
    return spoilt


@st.composite
def damaged_bytes(draw, content):
    """Some are overwritten, or put in, or everything after them is lost."""
    position, junk = draw(st.integers(0, len(content))), draw(st.binary(max_size=8))
    resume = draw(st.sampled_from([position + len(junk), position, len(content)]))
    return content[:position] + junk + content[resume:]


def damaged_json(document):
    as_bytes = damaged(document).map(lambda spoilt: json.dumps(spoilt).encode())
    return st.one_of(as_bytes, as_bytes, damaged_bytes(json.dumps(document).encode()))
