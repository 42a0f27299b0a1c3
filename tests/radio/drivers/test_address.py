import pytest
from hypothesis import given
from hypothesis import strategies as st

from radio.drivers.address import DongleAddress, SoapyAddress, TcpAddress, parse_address
from radio.drivers.faults import DeviceError
from radio.drivers.rtltcp_servers import AirspyServer, identify_server
from wscore.errors import InputError


@pytest.mark.parametrize(
    ("source", "address"),
    [
        ("rtlsdr", DongleAddress()),
        ("RTLSDR:00000001", DongleAddress("00000001")),
        ("rtlsdr:serial=Roof, Settle=20ms", DongleAddress("Roof", settle_s=0.02)),
        ("rtlsdr:index=1", DongleAddress(index=1)),
        ("rtltcp", TcpAddress("127.0.0.1", 1234)),
        ("rtltcp://Pi.local", TcpAddress("pi.local", 1234)),
        ("rtltcp:[::1]:7373,settle=1s", TcpAddress("::1", 7373, 1.0)),
        ("soapy:hackrf", SoapyAddress({"driver": "hackrf"})),
        ("soapy:driver=lime, antenna=LNAW", SoapyAddress({"driver": "lime"}, "LNAW")),
        ("soapy:remote=tcp://pi:55132", SoapyAddress({"driver": "remote", "remote": "tcp://pi:55132"})),
    ],
)
def test_sources_as_people_type_them(source, address):
    assert parse_address(source) == address


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("rtlsdr:setle=5ms", "Did you mean 'settle'"),
        ("rtlsdr:settle=20", "limit of 10 s"),
        ("rtlsdr:A,index=0", "named twice"),
        ("rtlsdr:index=-1", "not an index"),
        ("rtltcp:pi:99999", "host and a port"),
        ("rtltcp:1234", "host and a port"),
        ("soapy:driver=", "not a key with a value"),
        ("soapy:driver=a,driver=b", "given twice"),
        ("soapy:driver=a\0", "printable"),
    ],
)
def test_a_wrong_source_is_refused_with_its_cause(source, words):
    with pytest.raises(InputError, match=words):
        parse_address(source)


PIECES = st.sampled_from(
    [*",=:[]/. -0", "settle", "index", "driver", "serial", "antenna", "5ms", "1234", "pi"]
)


@given(
    st.sampled_from(["rtlsdr:", "rtltcp:", "soapy:", ""]), st.lists(PIECES | st.text(max_size=2), max_size=8)
)
def test_a_damaged_source_is_refused_or_names_the_same_radio_when_printed(driver, pieces):
    try:
        address = parse_address(driver + "".join(pieces))
    except InputError:
        return
    assert str(parse_address(str(address))) == str(address)


@given(st.sampled_from([b"", b"RTL0", b"RTL0\0\0\0"]), st.binary(max_size=12))
def test_a_damaged_greeting_is_refused_or_gives_a_server(start, rest):
    try:
        server = identify_server(start + rest, bytes)
    except DeviceError:
        return
    assert (start + rest).startswith(b"RTL0\0\0\0")
    assert isinstance(server, AirspyServer) or server.limits.reaches(600e6)
