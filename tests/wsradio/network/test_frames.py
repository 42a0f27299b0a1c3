"""The payloads of control-channel frames."""

from tests.wsradio.network.sites import make_site
from wsradio.network.frames import BeaconPayload, ClientRequest, unpack
from wsradio.network.schedule import REQUEST_BYTES
from wsradio.network.values import BandEdges

SITE = make_site("ab")


def test_the_fullest_frames_fit_and_read_back():
    bands = tuple(BandEdges(low_mhz=470.125 + 30 * n, high_mhz=484.125 + 30 * n) for n in range(8))
    beacon = BeaconPayload(SITE.schedule, 1, bands, tuple(range(BeaconPayload.free_bytes(8) // 4)))
    request = ClientRequest(2**32 - 1, 6000.0, -116.4, leaving=True)
    assert (unpack(beacon.pack()), unpack(request.pack())) == (beacon, request)
    assert len(beacon.pack()) <= 96
    assert len(request.pack()) == REQUEST_BYTES
