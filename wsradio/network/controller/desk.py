"""Between the bus and the controller: who may say what, and where answers go."""

from collections.abc import Callable

from wscore.errors import InputError
from wsradio.network.bus.server import BusServer, Identity, Received, Rejected
from wsradio.network.controller.logic import Controller
from wsradio.network.controller.status import describe
from wsradio.network.protocol.messages import (
    Command,
    Refusal,
    Reply,
    Report,
    RetuneRequest,
    StatusRequest,
    refusal,
)
from wsradio.network.site import Site


def allowed_keys(site: Site) -> dict[str, Identity]:
    agents = {
        ap.public_key: Identity("agent", ap.name) for ap in site.settings.access_points if ap.public_key
    }
    return agents | {one.public_key: Identity("operator", one.name) for one in site.settings.operators}


class Desk:
    def __init__(self, server: BusServer, controller: Controller) -> None:
        self._server, self._controller = server, controller
        self._routes: dict[str, bytes] = {}

    def serve(self, clock: Callable[[], float]) -> int:
        """Deal with the messages that are waiting, and count them."""
        arrivals = list(self._server.receive(clock()))
        # Read after the last has come in: a lease must never be dated before its report was sent.
        now_s = clock()
        for arrival in arrivals:
            if isinstance(arrival, Rejected):
                self._refuse(arrival, arrival.reason, now_s)
            elif reason := _forbidden(arrival):
                self._refuse(arrival, reason, now_s, forbidden=True)
            else:
                try:
                    self._act(arrival, now_s)
                except InputError as error:
                    self._refuse(arrival, str(error), now_s)
        return len(arrivals)

    def send(self, command: Command) -> None:
        self._server.send(self._routes[command.ap], command)

    def _act(self, arrival: Received, now_s: float) -> None:
        message, controller = arrival.message, self._controller
        if isinstance(message, Report):
            controller.receive(message, now_s)
            self._routes[message.ap] = arrival.route
        elif isinstance(message, StatusRequest):
            self._server.send(arrival.route, Reply(content=describe(controller, now_s, message.events)))
        elif isinstance(message, RetuneRequest):
            operator = arrival.sender.name if arrival.sender else "an operator"
            self._server.send(arrival.route, self._retune(message, operator, now_s))
        else:
            raise InputError(f"a controller takes no '{message.type}'")

    def _retune(self, request: RetuneRequest, operator: str, now_s: float) -> Reply | Refusal:
        """Asking for a grant that turns out to be illegal is ordinary, and no rejected message."""
        try:
            self._controller.retune(request, operator, now_s)
        except InputError as error:
            self._controller.complain("retune", f"{operator} could not retune {request.ap}: {error}", now_s)
            return refusal(str(error))
        self._controller.state.commit()
        return Reply()

    def _refuse(
        self, arrival: Received | Rejected, reason: str, now_s: float, *, forbidden: bool = False
    ) -> None:
        sender = arrival.sender.name if arrival.sender else "an unknown sender"
        if isinstance(arrival, Received) and not arrival.sender:
            sender = arrival.message.ap if isinstance(arrival.message, Report) else "a local user"
        self._controller.reject(sender, reason, now_s)
        if arrival.route:
            self._server.send(arrival.route, refusal(reason, forbidden=forbidden))


def _forbidden(arrival: Received) -> str:
    sender, message = arrival.sender, arrival.message
    if sender is None:
        return ""
    if isinstance(message, Report) and sender != Identity("agent", message.ap):
        return f"the key of {sender.name} may not speak for {message.ap}"
    if isinstance(message, RetuneRequest | StatusRequest) and sender.role != "operator":
        return f"the key of {sender.name} is not an operator's"
    return ""
