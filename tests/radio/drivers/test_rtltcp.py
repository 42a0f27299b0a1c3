"""The client, against the real rtl_tcp on the stand-in librtlsdr, and against servers that misbehave."""

import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from radio.drivers.faults import DeviceError, FaultKind
from radio.sources import open_radio
from tests.standins.signals import power_db
from tests.standins.world import E4000, dongle, wait_for

GREETING = b"RTL0" + struct.pack(">II", 5, 29)


@contextmanager
def server(serve):
    def accept():
        with suppress(OSError):
            while True:
                with suppress(ConnectionError), listener.accept()[0] as client:
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    serve(client)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"rtltcp:127.0.0.1:{listener.getsockname()[1]}"


def paced(rate_hz):
    """Sends I = 200 and Q = 100, cut at odd places."""

    def serve(client):
        client.sendall(GREETING[:5])
        client.sendall(GREETING[5:])
        started_s, sent, pattern = time.monotonic(), 0, bytes([200, 100]) * 20_000
        while True:
            client.sendall(pattern[sent % 2 :][:30_001])
            sent += 30_001
            time.sleep(max(started_s + sent / 2 / rate_hz - time.monotonic(), 0))

    return serve


def test_it_has_a_tuner_but_no_serial_and_sends_negative_gains(backend):
    world, source = backend("rtltcp", dongle=[dongle(tuner=E4000)])
    with open_radio(source) as radio:
        assert (radio.info.model, radio.info.serial) == ("RTL-SDR over rtl_tcp (E4000)", None)
        radio.tune(2100e6, gain_db=-1)
        wait_for(lambda: world.events("frequency")[-1] == "2100000000")
        assert world.events("gain")[-1] == "-10"


def test_what_the_last_client_left_on_is_switched_off(backend):
    world, source = backend("rtltcp", tone=[(600.2e6, -55)])
    with socket.create_connection(("127.0.0.1", int(source.rpartition(":")[2]))) as other:
        # Clock correction, test mode, AGC and the bias tee.
        other.sendall(
            b"".join(struct.pack(">BI", *command) for command in ((5, 30), (7, 1), (8, 1), (14, 1)))
        )
        wait_for(lambda: world.events("bias_tee")[-1] == "1")
    with open_radio(source) as radio:
        radio.tune(600e6, 1e6, 19.7)
        level_dbfs = -55 + 22 + 19.7 + world.passband_db(600.2e6, 600e6, 1e6)
        assert power_db(radio.capture(0.01).samples) == pytest.approx(level_dbfs, abs=0.3)
    assert (world.events("ppm"), world.events("bias_tee")[-1]) == (["30", "0"], "0")


def test_the_bias_tee_is_switched_off_on_closing(opened):
    world, radio = opened("rtltcp", bias_tee=True)
    radio.capture(0.01)
    assert world.events("bias_tee")[-1] == "1"
    radio.close()
    wait_for(lambda: world.events("bias_tee")[-1] == "0")


def test_a_second_client_is_told_that_the_server_is_busy(opened):
    _, radio = opened("rtltcp")
    with pytest.raises(DeviceError, match="one client at a time") as raised:
        open_radio(radio.info.source)
    assert raised.value.trouble == FaultKind.BUSY


def test_a_closed_port_and_another_kind_of_server_are_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        source = f"rtltcp:127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(DeviceError, match=f"{source} cannot be reached"):
            open_radio(source)
    other_kind = server(lambda client: client.sendall(b"SSH-2.0-OpenSSH\r\n"))
    with other_kind as source, pytest.raises(DeviceError, match="not an rtl_tcp server"):
        open_radio(source)


def test_samples_cut_in_two_keep_i_and_q_in_order():
    with server(paced(1e6)) as source, open_radio(source) as radio:
        radio.tune(600e6, 1e6)
        assert set(radio.capture(0.1).samples) == {np.complex64(72.5 / 128 - 27.5j / 128)}


def test_a_link_that_is_too_slow_gives_an_error_and_no_old_samples(monkeypatch):
    monkeypatch.setattr("radio.drivers.hardware.RETRY_DELAYS_S", ())
    with server(paced(1e6)) as source, open_radio(source) as radio:
        radio.tune(600e6, 2.4e6)
        with pytest.raises(DeviceError, match=r"delivers only .* of 2.4 MS/s.*lower sample_rate_hz"):
            radio.capture(0.01)


def test_the_server_is_drained_between_opening_and_the_first_capture():
    sent = []

    def serve(client):
        client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
        client.sendall(GREETING)
        while True:
            client.sendall(bytes(1 << 18))
            sent.append(1 << 18)
            time.sleep(0.02)

    with server(serve) as source, open_radio(source):
        # This is more than a socket's buffers hold.
        assert wait_for(lambda: sum(sent) > 12 << 20)
