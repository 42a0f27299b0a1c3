import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from wscore import positions
from wscore.files.tables import read_table

SOUTH = -(33 + 55 / 60 + 30 / 3600)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "-33.925",
            "-33,925",
            "33.925-",
            "\u221233.925°",
            "33.925 S",
            "s33.925",
            "-33.925 S",
            "33.925° South",
        ),
        *("33°55'30\"S", "33° 55\u2032 30\u2033 S", "S 33° 55.5'", "-33:55:30", "33 55 30 S", "33d55m30sS"),
        *("33º55\u201930\u2019\u2019S", "33-55-30.0S", "33°55,5'S", "-3.3925e+01"),
    ],
)
def test_latitudes_as_people_write_them(text):
    assert positions.parse_degrees(text, "latitude") == pytest.approx(SOUTH)


@pytest.mark.parametrize(
    "text", ["", "91", "33 E", "-33 N", "33 61", "33.5 10", "N 33 S", "4500.1", "nan", "1.2.3"]
)
def test_what_is_no_latitude(text):
    assert positions.parse_degrees(text, "latitude") is None


@pytest.mark.parametrize(
    "text",
    [
        "45.5,-7.25",
        "45,5; -7,25",
        "45,5, -7,25",
        "45,5 -7,25",
        "(45.5 -7.25)",
        "7°15'W 45°30'N",
        "45.5N7.25W",
    ],
)
def test_a_position_in_one_text(text):
    assert positions.parse_position(text) == (45.5, -7.25)


def test_a_position_that_reads_in_two_ways_is_refused():
    assert positions.parse_position("45,7") == (45, 7)
    assert positions.parse_position("45,5,7") is None
    assert positions.parse_position("100,7") is None


def test_position_columns(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(
        "X (km);Y (km);Lat error;GPSLatitude;GPS Longitude (°E);rx_lat;rx_lng;Max\n"
        "1,5;2;3;45,123;7,456;45°30'N;7 W;1\n1;2;3;0;0;;200;1\n"
    )
    gps, rx, metres = positions.find_position_columns(read_table(path))
    assert (gps.owner, rx.owner, metres.geographic) == ("gps", "rx", False)
    np.testing.assert_equal(gps.read(), [[45.123, 0], [7.456, 0]])
    np.testing.assert_equal(rx.read(), [[45.5, np.nan], [-7, np.nan]])
    np.testing.assert_equal(metres.read(), [[1500, 1000], [2000, 2000]])
    assert positions.has_fix(*gps.read()).tolist() == positions.has_fix(*rx.read()).tolist() == [True, False]


@pytest.mark.parametrize("origin", [(0, 0), (45, 7), (-17, 179.9), (89.9, -60)])
@pytest.mark.parametrize(("distance_m", "tolerance_m"), [(1, 1e-6), (1e5, 0.02), (1e6, 20)])
def test_distances_and_projection_agree_with_geographiclib(origin, distance_m, tolerance_m):
    azimuths = np.arange(0, 360, 30)
    ends = [Geodesic.WGS84.Direct(*origin, azimuth, distance_m) for azimuth in azimuths]
    points = np.array([[end["lat2"], end["lon2"]] for end in ends]).T
    assert positions.geodesic_distance_m(*origin, *points) == pytest.approx(distance_m, abs=tolerance_m)
    east, north = positions.to_east_north_m(*points, origin)
    assert east == pytest.approx(distance_m * np.sin(np.radians(azimuths)), abs=tolerance_m)
    assert north == pytest.approx(distance_m * np.cos(np.radians(azimuths)), abs=tolerance_m)
    back = positions.from_east_north_m(east[1], north[1], origin)
    assert Geodesic.WGS84.Inverse(*back, *points[:, 1])["s12"] < tolerance_m
    assert Geodesic.WGS84.Inverse(*positions.centre_of(*points), *origin)["s12"] < 0.01 * distance_m
