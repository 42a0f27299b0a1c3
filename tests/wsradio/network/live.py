"""A real controller on a thread, on loopback, and agents without radios."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

from tests.wsradio.network.sites import free_address, measurements, report, wait_for, write_site
from wsradio.api.keygen import keygen
from wsradio.api.nodes import controller
from wsradio.api.status import status
from wsradio.network.bus import connect
from wsradio.network.messages import Command
from wsradio.network.site import read_site


def with_keys(folder, names):
    """The parts of a site that list keys. The key files are written beside it."""

    def key(name):
        return keygen(name, output=folder / f"{name}.key").public_key

    return {
        "controller": {"address": free_address(), "page_port": 0, "public_key": key("controller")},
        "access_points": [{"name": name, "public_key": key(name), "demand_mbps": 10} for name in names],
        "operators": [{"name": "op", "public_key": key("op")}],
    }


@contextmanager
def on_a_thread(function):
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(function, stop)
        try:
            yield future
        finally:
            stop.set()
        future.result()


def write_live_site(folder, names=("a", "b"), **changes):
    settings = {"controller": {"address": free_address(), "page_port": 0}, "timers": {"lease_s": 1.5}}
    scene = {"access_points": [{"name": name} for name in names]}
    (folder / "scene.json").write_text(json.dumps(scene))
    settings["simulation"] = {"scene": "scene.json"}
    return write_site(folder, names, **settings | changes)


@contextmanager
def running_controller(folder, names=("a", "b"), notes=None, **changes):
    """Yields the site file."""
    path, notes = write_live_site(folder, names, **changes), [] if notes is None else notes
    with on_a_thread(lambda stop: controller(path, stop=stop, on_note=notes.append)) as future:
        wait_for(lambda: len(notes) > 1 or (future.done() and future.result()), "the controller")
        yield path


def pretend_agents(path, **changes):
    """They all hear each other, and read back whatever they are granted."""
    site = read_site(path)

    def run(stop):
        links = {ap: connect(site, None, [ap]) for ap in site.access_points}
        followed, number = {ap: {} for ap in links}, 0
        while not stop.is_set():
            number += 1
            for ap, link in links.items():
                for command in link.receive():
                    if isinstance(command, Command):
                        followed[ap] = {"applied_order": command.order, "on_air": command.grants}
                found = measurements(hears=sorted(links.keys() - {ap}), **changes)
                link.send(report(site, ap, number, measurements=found, **followed[ap]))
            time.sleep(0.1)
        for link in links.values():
            link.close()

    return on_a_thread(run)


def link_as(path, name):
    return closing(connect(read_site(path), None, [name]))


def events(path, kind):
    """The reasons of a running controller's latest events of one kind."""
    return [event["reason"] for event in status(path, events=200).events if event["kind"] == kind]
