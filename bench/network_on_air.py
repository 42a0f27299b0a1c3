"""Time on the air of a site with a database. Run: python -m bench.network_on_air [--dongle] [--duration 170]

The controller and an agent run as processes, at default timers and on all 23 US channels. The equipment is a
command that logs its orders. With --dongle the sensor is Debian's rtl_tcp on the emulated dongle, four
channels hold television, and a microphone comes on in the band in use a minute after the first grant.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

from tests.standins.world import World, dongle
from tests.wsradio.network.sites import free_address

TV_EDGES_HZ = [386e6 + 6e6 * channel for channel in (15, 20, 27, 33)]
PILOTS = [(low_hz + 309_441, -75) for low_hz in TV_EDGES_HZ[:3]]
COMMAND = """import json, sys, time
order = json.load(sys.stdin) | {"start_s": time.time()}
print(json.dumps(order), file=open("orders", "a"))
print(json.dumps({"bands": order["bands"]}))
"""


def transmissions(folder, end_s):
    """The start, the end and the bands of each order to transmit. The next order or its deadline ends it."""
    orders = [json.loads(line) for line in (folder / "orders").read_text().split("\n")[:-1]]
    nexts_s = [*(order["start_s"] for order in orders[1:]), end_s]
    return [
        (order["start_s"], min(order["valid_until_unix_s"], next_s, end_s), order["bands"])
        for order, next_s in zip(orders, nexts_s, strict=False)
        if order["bands"] and order["start_s"] < end_s
    ]


def last_over_s(sent, frequency_hz):
    stops_s = (s for _, s, bands in sent for b in bands if b["low_mhz"] < frequency_hz / 1e6 < b["high_mhz"])
    return max(stops_s, default=None)


def start_site(folder, world, opened):
    ap = {"name": "a", "command": [sys.executable, "-S", "-c", COMMAND]}
    if world:
        ap["sensor"] = f"rtltcp:127.0.0.1:{opened.enter_context(world.rtl_tcp())[1]}#a"
    controller = {"address": free_address(), "page_port": 0}
    site = {"controller": controller, "database": {"channels": "14-36"}, "access_points": [ap]}
    (folder / "site.json").write_text(json.dumps(site))
    (folder / "orders").touch()
    for command, *options in (["controller"], ["agent", "--allow-transmit"]):
        arguments = [sys.executable, "-m", "wsradio", command, folder / "site.json", *options]
        environment = os.environ | {"WSRADIO_HOME": str(folder)}
        process = opened.enter_context(
            subprocess.Popen(arguments, env=environment, stdout=subprocess.DEVNULL)
        )
        opened.callback(process.terminate)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dongle", action="store_true")
    parser.add_argument("--duration", type=float, default=170, help="seconds")
    options, world, microphone = parser.parse_args(), None, None
    with ExitStack() as opened:
        folder = Path(opened.enter_context(tempfile.TemporaryDirectory()))
        if options.dongle:
            stations = [(low_hz + 0.3e6, low_hz + 5.7e6, -64) for low_hz in TV_EDGES_HZ]
            world = World(folder / "world", dongle=[dongle()], tone=PILOTS, band=stations)
        start_site(folder, world, opened)
        started_s, sent = time.time(), []
        while (now_s := time.time()) < started_s + options.duration:
            sent = transmissions(folder, now_s)
            if world and sent and not microphone and now_s > sent[0][0] + 60:
                microphone = (sent[-1][2][0]["low_mhz"] + 2.2) * 1e6, now_s
                world.set(tone=[*PILOTS, (microphone[0], -85)])
            end_s = now_s
            time.sleep(0.5)
    if not sent:
        sys.exit("It never came on the air.")
    share = sum(stop_s - start_s for start_s, stop_s, _ in sent) / (end_s - sent[0][0])
    gap_s = max([end_s - sent[-1][1], *(later[0] - earlier[1] for earlier, later in pairwise(sent))])
    print(f"On the air after {sent[0][0] - started_s:.0f} s, then {share:.1%}. Longest gap: {gap_s:.2f} s")
    if world:
        print(f"Sent over television: {any(last_over_s(sent, low_hz + 3e6) for low_hz in TV_EDGES_HZ)}")
    if microphone:
        print(f"Left the microphone's channel after {last_over_s(sent, microphone[0]) - microphone[1]:.0f} s")


if __name__ == "__main__":
    main()
