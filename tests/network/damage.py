"""A strategy that spoils one part of a JSON document."""

import copy

from hypothesis import strategies as st

_JUNK = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(10**30), 10**30),
    st.floats(),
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
