"""What an access point receives on the control channel: other access points, and its own clients."""

from collections import deque
from itertools import accumulate

from wsradio.network.authentication import ApAuthenticator
from wsradio.network.frames import ID_BYTES, BeaconPayload, ClientRequest, short_id, unpack
from wsradio.network.jobs import BeaconTurn, ListenDone, ReceivedFrame
from wsradio.network.messages import (
    MAX_CLIENTS_PER_AP,
    MAX_NEIGHBOURS,
    MAX_STATED_DEMAND_MBPS,
    REMEMBERED_ROUNDS,
    AssociatedClient,
    LinkRssi,
)
from wsradio.network.site import Site
from wsradio.network.values import as_dbm


class NeighbourTable:
    """The RSSI of neighbouring access points, and the associated clients.

    A round is the cycles in which every access point has one beacon slot. A missing beacon shows a weak link
    only in a round in which one end sent and the other listened, so the ids of both kinds of round are kept.
    A neighbour is dropped after ten rounds without its beacon, and a client after `client_timeout_s`.

    On a site with keys, a beacon that is not authentic is ignored. It may have been a neighbour's, so its
    round does not count as heard.
    """

    def __init__(self, site: Site, name: str, authenticator: ApAuthenticator | None) -> None:
        self._site, self._name, self._authenticator = site, name, authenticator
        self.rounds_sent: deque[int] = deque(maxlen=REMEMBERED_ROUNDS)
        self.rounds_heard: deque[int] = deque(maxlen=REMEMBERED_ROUNDS)
        self.sensitivity_dbm: float | None = None
        self._turns_heard: set[BeaconTurn] = set()
        self._rounds = 0
        self._links: dict[str, tuple[LinkRssi, int]] = {}
        self._clients: dict[str, tuple[AssociatedClient, float]] = {}
        self._to_accept: dict[str, None] = {}

    @property
    def neighbours(self) -> tuple[LinkRssi, ...]:
        """The access points whose beacons were received, strongest first."""
        links = sorted((link for link, _ in self._links.values()), key=lambda link: -link.rssi_dbm)
        return tuple(links[:MAX_NEIGHBOURS])

    @property
    def clients(self) -> tuple[AssociatedClient, ...]:
        """The associated clients."""
        return tuple(client for client, _ in self._clients.values())

    def record(self, result: ListenDone, now_s: float) -> None:
        """Take in the frames of one listening window, and drop the clients that have timed out."""
        authenticator, turn, all_authentic = self._authenticator, result.job.turn, True
        # The strongest copy of a beacon comes last and is kept, so that a weak replay hides no conflict.
        for received in sorted(result.frames, key=lambda each: each.rssi_dbm) if turn else result.frames:
            frame, content = received.frame, unpack(received.frame.payload)
            if isinstance(content, BeaconPayload):
                if authenticator is None or (turn and authenticator.is_authentic(frame, turn.cycle)):
                    self._record_beacon(received)
                elif frame.sender in self._site.access_points:
                    all_authentic = False
            elif request := authenticator.open_request(frame) if authenticator else content:
                self._record_client(frame.sender, request, now_s)
        timeout_s = self._site.settings.timers.client_timeout_s
        self._clients = {name: entry for name, entry in self._clients.items() if now_s < entry[1] + timeout_s}
        if turn and all_authentic and result.sensitivity_dbm is not None:
            self.sensitivity_dbm = as_dbm(result.sensitivity_dbm)
            self._count_turn(turn)

    def take_accepted(self, room_bytes: int) -> tuple[int, ...]:
        """Return the ids of the clients that fit in the next beacon, which accepts them. The rest wait."""
        waiting, authenticator = (
            [name for name in self._to_accept if name in self._clients],
            self._authenticator,
        )
        sizes = (authenticator.beacon_bytes(name) if authenticator else ID_BYTES for name in waiting)
        room = sum(total <= room_bytes for total in accumulate(sizes))
        self._to_accept = dict.fromkeys(waiting[room:])
        return tuple(map(short_id, waiting[:room]))

    def _record_beacon(self, received: ReceivedFrame) -> None:
        name, power_dbm = received.frame.sender, received.frame.power_dbm
        if name != self._name and name in self._site.access_points and power_dbm is not None:
            rssi_dbm = as_dbm(min(received.rssi_dbm, power_dbm))
            self._links[name] = (
                LinkRssi(name=name, power_dbm=as_dbm(power_dbm), rssi_dbm=rssi_dbm),
                self._rounds,
            )

    def _record_client(self, name: str, request: ClientRequest, now_s: float) -> None:
        if request.leaving or request.ap != short_id(self._name):
            self._clients.pop(name, None)
        elif name in self._clients or len(self._clients) < MAX_CLIENTS_PER_AP:
            # Anyone can send a frame, and a value out of range would get the whole report rejected.
            power_dbm = as_dbm(self._site.settings.control_channel.power_dbm)
            rssi_dbm = as_dbm(min(request.rssi_dbm, power_dbm))
            demand_mbps = min(request.demand_mbps, MAX_STATED_DEMAND_MBPS)
            client = AssociatedClient(
                name=name, power_dbm=power_dbm, rssi_dbm=rssi_dbm, demand_mbps=demand_mbps
            )
            self._clients[name] = client, now_s
            self._to_accept[name] = None

    def _count_turn(self, turn: BeaconTurn) -> None:
        """Note a beacon window that was received in full. A complete round ages the links."""
        self._turns_heard = {turn, *(other for other in self._turns_heard if other.round_id == turn.round_id)}
        if len(self._turns_heard) == turn.count:
            self._turns_heard.clear()
            self.rounds_heard.append(turn.round_id)
            oldest = self._rounds - REMEMBERED_ROUNDS
            self._links = {name: entry for name, entry in self._links.items() if entry[1] > oldest}
            self._rounds += 1
