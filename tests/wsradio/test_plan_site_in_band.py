"""In-band readings in the RSSI table of plan-site, for two access points that are 100 m apart."""

import pytest

import wsradio


@pytest.mark.parametrize(
    ("rows", "shared"),
    [
        (["433.92,-90"], False),
        (["433.92,-90", "515,-92", "521,-91"], True),
        (["515,-92", "521,-91"], True),
        (["433.92,-90", "515,-92", "521,-85"], False),
        (["433.92,-120", "515,-80"], False),
    ],
)
def test_a_reading_in_each_channel_needs_no_wide_margin(tmp_path, rows, shared):
    (aps := tmp_path / "aps.csv").write_text("name,x,y,power (dBm)\na,0,0,16\nb,100,0,16\n")
    lines = ["from,to,power (dBm),frequency (MHz),RSSI (dBm)", *(f"a,b,16,{row}" for row in rows)]
    (levels := tmp_path / "rssi.csv").write_text("\n".join(lines))
    grants = wsradio.plan_site(aps, channels="21-22", model="free-space", rssi=levels).to_json()["grants"]
    assert sorted(n for grant in grants for n in grant["channels"]) == (
        [21, 21, 22, 22] if shared else [21, 22]
    )
