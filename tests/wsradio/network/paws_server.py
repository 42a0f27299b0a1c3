"""A PAWS database that is strict about RFC 7545's required fields. It uses none of the product's code.

`StrictDatabase.answer` works on JSON values, in any time. `serve` puts one on loopback.
"""

import json
import ssl
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise

FCC, ETSI = "FccTvBandWhiteSpace-2010", "ETSI-EN-301-598-1.1.1"
THEN = datetime(2013, 3, 2, 14, 30, tzinfo=UTC)
FCC_DEVICE = {"serialNumber": "S1", "fccId": "X", "rulesetIds": [FCC]}
ETSI_DEVICE = {
    "serialNumber": "S1",
    "manufacturerId": "M",
    "modelId": "1",
    "etsiEnDeviceEmissionsClass": 3,
    "etsiEnTechnologyId": "T",
    "rulesetIds": [ETSI],
}
_TYPES = {
    "init": ("INIT_REQ", "INIT_RESP"),
    "register": ("REGISTRATION_REQ", "REGISTRATION_RESP"),
    "getSpectrum": ("AVAIL_SPECTRUM_REQ", "AVAIL_SPECTRUM_RESP"),
    "notifySpectrumUse": ("SPECTRUM_USE_NOTIFY", "SPECTRUM_USE_RESP"),
    "verifyDevice": ("DEV_VALID_REQ", "DEV_VALID_RESP"),
}
_DESCRIPTOR_KEYS = {
    FCC: "serialNumber fccId fccTvbdDeviceType",
    ETSI: "serialNumber manufacturerId modelId etsiEnDeviceType etsiEnDeviceEmissionsClass "
    "etsiEnTechnologyId etsiEnDeviceCategory",
}


def stamp(after_s):
    return (THEN + timedelta(seconds=after_s)).strftime("%Y-%m-%dT%H:%M:%SZ")


def spectrum(resolution_hz, *profiles):
    points = [[{"hz": mhz * 1e6, "dbm": dbm} for mhz, dbm in profile] for profile in profiles]
    return {"resolutionBwHz": resolution_hz, "profiles": points}


def schedule(start_s, stop_s, *spectra):
    return {"eventTime": {"startTime": stamp(start_s), "stopTime": stamp(stop_s)}, "spectra": list(spectra)}


ALL_OPEN = spectrum(6e6, [(512, 20), (536, 20)])


class RejectedCallError(Exception):
    def __init__(self, code, *parameters):
        self.error = {"code": code, "message": "no", "data": {"parameters": list(parameters)}}


def _require(content, keys):
    if missing := [key for key in keys.split() if key not in content]:
        raise RejectedCallError(-201, *missing)


def _check(condition, name):
    if not condition:
        raise RejectedCallError(-202, name)


def _is_slave(descriptor):
    return (
        descriptor.get("fccTvbdDeviceType") == "MODE_1" or descriptor.get("etsiEnDeviceCategory") == "slave"
    )


class StrictDatabase:
    """`schedules` is a list, or a function of the request's parameters. `errors` maps methods to errors."""

    def __init__(self, ruleset=FCC):
        self.ruleset, self.schedules = ruleset, [schedule(0, 3600, ALL_OPEN)]
        self.initial, self.spec, self.extra = {"maxPollingSecs": 900, "maxLocationChange": 50}, {}, {}
        self.errors, self.invalid_serials, self.all_must_register = {}, set(), False
        self.calls, self.rejected, self.use = [], [], {}
        self._registered, self._validated, self._answered = set(), set(), {}

    @property
    def methods(self):
        return [method for method, _ in self.calls]

    def answer(self, call):
        method, params = call["method"].removeprefix("spectrum.paws."), call["params"]
        self.calls.append((method, params))
        outcome = {"error": self.errors.get(method)}
        if not outcome["error"]:
            try:
                _check(call["jsonrpc"] == "2.0" and isinstance(call["id"], str), "id")
                _check((params["type"], params["version"]) == (_TYPES[method][0], "1.0"), "type")
                result = getattr(self, f"_{method}")(params)
                outcome = {"result": {"type": _TYPES[method][1], "version": "1.0", **result, **self.extra}}
            except RejectedCallError as rejected:
                self.rejected.append(rejected.error)
                outcome = {"error": rejected.error}
        return {"jsonrpc": "2.0", "id": call["id"], **outcome}

    def _descriptor(self, descriptor):
        _require(descriptor, _DESCRIPTOR_KEYS[self.ruleset])
        _check(isinstance(descriptor.get("rulesetIds", []), list), "rulesetIds")
        _check(all(isinstance(v, str) for key, v in descriptor.items() if key != "rulesetIds"), "deviceDesc")

    def _who(self, params):
        _require(params, "deviceDesc")
        self._descriptor(descriptor := params["deviceDesc"])
        _require(params, place := "masterDeviceLocation" if _is_slave(descriptor) else "location")
        _require(params[place]["point"], "center semiMajorAxis semiMinorAxis")
        return descriptor["serialNumber"]

    def _init(self, params):
        self._who(params)
        return {"rulesetInfos": [{"authority": "us", "rulesetId": self.ruleset, **self.initial}]}

    def _register(self, params, owner_key="deviceOwner"):
        _require(params, owner_key)
        cards = {part: {row[0]: row[3] for row in card[1]} for part, card in params[owner_key].items()}
        _require(cards["owner"], "version fn kind")
        if params["deviceDesc"].get("fccTvbdDeviceType") == "FIXED":
            _require(cards, "operator")
            _require(cards["operator"], "version fn adr tel email")
            _check(len(cards["operator"]["adr"]) == 7, "adr")
            _require(params, "antenna")
        self._registered.add(self._who(params))
        return self._init(params)

    def _verifyDevice(self, params):
        _require(params, "deviceDescs")
        validities = []
        for descriptor in params["deviceDescs"]:
            self._descriptor(descriptor)
            if valid := descriptor["serialNumber"] not in self.invalid_serials:
                self._validated.add(descriptor["serialNumber"])
            validities.append(
                {"deviceDesc": descriptor, "isValid": valid, "reason": "" if valid else "stolen"}
            )
        return {"deviceValidities": validities}

    def _getSpectrum(self, params):
        serial, descriptor = self._who(params), params["deviceDesc"]
        if "owner" in params:
            self._register(params, "owner")
        fixed = descriptor.get("fccTvbdDeviceType") == "FIXED"
        if (fixed or self.all_must_register) and serial not in self._registered:
            raise RejectedCallError(-302)
        if descriptor.get("fccTvbdDeviceType") == "MODE_1" and serial not in self._validated:
            raise RejectedCallError(-301)
        schedules = self.schedules(params) if callable(self.schedules) else self.schedules
        self._answered[serial] = {s["resolutionBwHz"] for one in schedules for s in one["spectra"]}
        spec = {"rulesetInfo": {"authority": "us", "rulesetId": self.ruleset}, "spectrumSchedules": schedules}
        return {"timestamp": stamp(0), "deviceDesc": descriptor, "spectrumSpecs": [spec | self.spec]}

    def _notifySpectrumUse(self, params):
        serial = self._who(params)
        _require(params, "spectra")
        resolutions_hz = {one["resolutionBwHz"] for one in params["spectra"]}
        _check(resolutions_hz <= self._answered[serial], "resolutionBwHz")
        _check(self.ruleset != ETSI or resolutions_hz in (set(), self._answered[serial]), "resolutionBwHz")
        for one in params["spectra"]:
            edges = [[point["hz"] for point in profile] for profile in one["profiles"]]
            _check(all(len(hz) >= 2 and hz == sorted(hz) for hz in edges), "profiles")
            _check(all(lower[-1] < upper[0] for lower, upper in pairwise(edges)), "profiles")
        self.use[serial] = params["spectra"]
        return {}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, call = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        redirects = self.path == "/paws" and "Location" in server.headers
        body = b"" if redirects else server.body or json.dumps(server.database.answer(call)).encode()
        server.may_answer.wait()
        self.send_response(server.http_status if self.path == "/paws" else 200)
        for name, value in {"Content-Length": len(body), **server.headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def serve(database, certificate=None):
    """Yields a server, whose `http_status`, `headers` and `body` a test may set."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        if certificate:
            (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.database, server.body, server.http_status, server.headers = database, None, 200, {}
        server.url = f"http{'s' * bool(certificate)}://127.0.0.1:{server.server_port}/paws"
        server.may_answer, server.handle_error = threading.Event(), lambda *_: None
        server.may_answer.set()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.may_answer.set()
        server.shutdown()


class DirectTransport:
    """Stands for `PawsTransport.post`, with no socket. While `down`, the answer is HTTP status 503."""

    def __init__(self, database):
        self.database, self.down = database, False

    def __call__(self, _url, content):
        if self.down:
            return 503, {}, b""
        answer = self.database.answer(json.loads(content))
        return 403 if "error" in answer else 200, {}, json.dumps(answer).encode()
