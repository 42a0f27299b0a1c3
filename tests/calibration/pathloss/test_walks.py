"""Distances from positions and from GPX tracks. The positions are laid out with geographiclib."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

import wsradio
from wscore.errors import InputError

TX = (-16.8, 179.999)
DISTANCE_M = 20 + 10.0 * np.arange(60)
RSSI = -30 - 30 * np.log10(DISTANCE_M)
START = datetime(2025, 7, 3, 21, 55, tzinfo=UTC)
TIMES = [START + timedelta(seconds=10 * at) for at in range(60)]


def place(distance_m):
    end = Geodesic.WGS84.Direct(*TX, 70, distance_m)
    return end["lat2"], end["lon2"]


LAT, LON = np.array([place(distance_m) for distance_m in DISTANCE_M]).T


def fit(source, rows=60, **settings):
    """Check that the fit is the true law, and return it."""
    result = wsradio.calibrate_pathloss(source, tx_power_dbm=0, **{"tx_position": TX} | settings)
    assert (result.model.distance_exponent, result.model.intercept_db) == pytest.approx((3, 30), abs=2e-3)
    assert result.rows_used == rows
    return result


def dms(degrees, letters):
    minutes, seconds = divmod(abs(degrees) * 3600, 60)
    return f"{minutes // 60:.0f}°{minutes % 60:.0f}'{seconds:.5f}\"{letters[int(degrees < 0)]}"


def nmea(degrees):
    return 100 * np.floor(abs(degrees)) + abs(degrees) % 1 * 60


SOUTH, EAST_OR_WEST = ["S"] * 60, np.where(LON < 0, "W", "E")


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        ({"lat": nmea(LAT), "ns": SOUTH, "lon": nmea(LON), "ew": EAST_OR_WEST}, {}),
        ({"lat": abs(LAT), "N/S": SOUTH, "lon": abs(LON), "E/W": EAST_OR_WEST}, {}),
        ({"latitude_i": np.round(LAT * 1e7), "longitude_i": np.round(LON * 1e7)}, {}),
        ({"Longitude": LON, "Latitude": LAT, "Pixel_X": LAT, "Pixel_Y": LON}, {}),
        (
            {"lat": [dms(x, "NS") for x in LAT], "lng": [dms(x, "EW") for x in LON]},
            {"tx_position": "16.8S 179.999E"},
        ),
        ({"GPS": [f"{a}, {b}" for a, b in zip(LAT, LON, strict=True)]}, {}),
        ({"lat": LAT, "lon": LON, "distance walked (m)": DISTANCE_M[::-1]}, {}),
        ({"gw_lat": [TX[0]] * 60, "gw_lon": [TX[1]] * 60, "lat": LAT, "lon": LON}, {"tx_position": None}),
        ({"rx lat": [1] * 60, "rx lon": [1] * 60, "tx lat": LAT, "tx lon": LON}, {}),
        ({"a": LAT, "b": LON}, {"columns": wsradio.PathLossColumns(latitude="a", longitude="b")}),
        ({"x (km)": 0.6e-3 * DISTANCE_M, "y (km)": 0.8e-3 * DISTANCE_M - 0.0025}, {"tx_position": "0; -2,5"}),
        ({"Easting": 5e5 + DISTANCE_M, "Northing": [5e6] * 60}, {"tx_position": (5e5, 5e6)}),
        ({"d (m)": DISTANCE_M, "lat": [4500.0] * 60, "lon": [700.0] * 60}, {"tx_position": None}),
    ],
)
def test_tables_of_positions(columns, settings):
    fit(columns | {"rssi": RSSI}, **settings)


def test_rows_with_no_fix_are_counted():
    lat, lon, satellites = LAT.astype(object), LON.astype(object), np.full(60, 9)
    lat[:2], lon[:2], lat[2], lon[3], satellites[4], lon[5] = 0, 0, None, "n/a", 0, 0
    lat[6], lon[6] = TX
    result = fit({"lat": lat, "lon": lon, "# Satellites": satellites, "rssi": RSSI}, rows=53)
    assert [(each.rows, each.first_line) for each in result.left_out] == [(5, 2), (1, 7), (1, 8)]


def test_each_table_may_have_its_own_transmitter():
    tables = [{"x (m)": DISTANCE_M + x_m, "y (m)": [0] * 60, "rssi": RSSI} for x_m in (-20, 100)]
    fit(tables, rows=120, tx_position=[(-20, 0), "100,0"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tx_position": None}, "give the transmitter's with tx_position"),
        ({"tx_position": (16.8, 179.999)}, "3,7.. km from the transmitter.*south and west negative"),
        ({"tx_position": TX[::-1]}, "must be a latitude and longitude"),
        ({"tx_position": [45]}, "Give two numbers"),
        ({"tx_position": (np.nan, 1)}, "must be a latitude and longitude"),
        ({"tx_position": [TX, TX]}, "given 2 times"),
        ({"time_zone": "UTC"}, "track"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        fit({"lat": LAT, "lon": LON, "rssi": RSSI}, **settings)


def write_track(path, seconds=range(-7, 600, 6)):
    """A walk at 1 m/s across the 180th meridian, with fixes between the readings."""
    points = "".join(
        '<trkpt lat="{}" lon="{}"><time>{:%Y-%m-%dT%H:%M:%SZ}</time></trkpt>'.format(
            *place(20 + at), START + timedelta(seconds=at)
        )
        for at in seconds
    )
    start = (
        '<?xml version="1.0" encoding="UTF-8"?><gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">'
    )
    path.write_text(f"{start}<trk><trkseg>{points}</trkseg></trk></gpx>")
    return path


def written(form, hours=0.0, seconds=0):
    return [f"{time + timedelta(hours=hours, seconds=seconds):{form}}" for time in TIMES]


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        ({"time": TIMES}, {}),
        ({"when": written("%Y-%m-%dT%H:%M:%S.000-03:30", -3.5)}, {}),
        ({"timestamp": [time.timestamp() for time in TIMES]}, {}),
        ({"epoch_ms": [round(time.timestamp() * 1000) + 4000 for time in TIMES]}, {"clock_offset_s": 4}),
        ({"time": 45841 + (23 * 3600 + 55 * 60 + 10 * np.arange(60)) / 86400}, {}),
        ({"t (s)": DISTANCE_M - 13}, {}),
        ({"time": written("%H:%M:%S", 2)}, {}),
        ({"time": written("%H:%M:%S", 2, -45)}, {"time_zone": "Europe/Rome", "clock_offset_s": -45}),
        ({"time": written("%d.%m.%Y %H:%M:%S", 2)}, {"time_zone": "Europe/Rome"}),
        ({"time": written("%m/%d/%y %I:%M:%S %p", -7)}, {}),
        ({"Date": written("%d-%b-%Y", 5.5), "Time": written("%H:%M:%S", 5.5)}, {"time_zone": "+05:30"}),
        ({"Date": written("%Y%m%d", 13), "Time": written("%H:%M:%S", 13)}, {}),
    ],
)
def test_a_log_with_a_track(tmp_path, columns, settings):
    fit(columns | {"level (dBm)": RSSI}, track=write_track(tmp_path / "a.gpx"), **settings)


def test_times_off_the_track_are_counted(cli, tmp_path):
    rows = zip(written("%H:%M:%S", 2, -12), RSSI, strict=True)
    (log := tmp_path / "log.csv").write_text("".join(f"{time},{rssi}\n" for time, rssi in rows))
    track = write_track(tmp_path / "a.gpx", [*range(15, 201, 5), *range(300, 600, 5)])
    options = ("--tx-position", "-16.8,179.999", "--time-zone", "UTC+2", "--clock-offset", "-12s", "--json")
    found = cli("calibrate-pathloss", log, track, *options).json
    assert found["distance_exponent"] == pytest.approx(3)
    assert [(each["rows"], each["reason"]) for each in found["left_out"]] == [
        (2, "the time is before or after the track"),
        (9, "the track has no GPS fix at that time"),
    ]
    assert cli("calibrate-pathloss", log, "--track", track, *options, "-o", track).status == 2


@pytest.mark.parametrize(
    ("times", "seconds", "settings", "message"),
    [
        (written("%H:%M:%S"), range(0, 9000, 500), {}, "several fit the track: UTC-02:00, UTC-01:00, UTC\\."),
        (written("%Y-%m-%d %H:%M:%S", 48), (0, 9), {}, "no time is on the track.*2025-07-03 21:55:00"),
        (written("%H:%M:%S"), (0, 90_000), {}, "no dates"),
        (TIMES, (0,), {}, "fewer than two points"),
        (TIMES, (0, 9), {"time_zone": "Mars"}, "Europe/Rome"),
        (TIMES, (0, 9), {"tx_position": None}, "needs the transmitter's position"),
        (["soon"] * 60, (0, 9), {}, "no column of times"),
    ],
)
def test_a_log_that_cannot_be_matched(tmp_path, times, seconds, settings, message):
    with pytest.raises(InputError, match=message):
        fit({"time": times, "rssi": RSSI}, track=write_track(tmp_path / "a.gpx", seconds), **settings)


def test_a_damaged_track_is_refused(tmp_path):
    text = (path := write_track(tmp_path / "a.gpx")).read_text()
    for damaged in (
        text[:500],
        "time,lat\n1,2",
        text.replace('lat="', 'lat="x'),
        '<!DOCTYPE a [<!ENTITY b "c">]>',
    ):
        path.write_text(damaged)
        with pytest.raises(InputError, match="Export the track again"):
            fit({"time": TIMES, "rssi": RSSI}, track=path)
