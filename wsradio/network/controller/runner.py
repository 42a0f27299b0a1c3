"""Runs the controller in real time: routes the bus's messages to it, and carries out its actions."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from typing import Any

from wscore.errors import InputError
from wsradio.network.bus import BusServer, KeyOwner, ReceivedMessage, RejectedMessage
from wsradio.network.controller.database import DatabaseCall
from wsradio.network.controller.paws import PawsClient
from wsradio.network.controller.paws_transport import PawsTransport
from wsradio.network.controller.plan import AllocationPlan, PlanFailed, PlanInput
from wsradio.network.controller.state_machine import Controller
from wsradio.network.controller.status import site_status
from wsradio.network.controller.store import AuditEvent
from wsradio.network.jobs import LogLine
from wsradio.network.messages import (
    BeaconKeyRequest,
    Command,
    Refusal,
    Reply,
    Report,
    RetuneRequest,
    StatusRequest,
    refusal,
)
from wsradio.network.site import Site
from wsradio.network.site_edits import SiteFileWatcher
from wsradio.network.threads import ResultQueue, WorkerThread

_PAGE_EVENTS = 40
_PAGE_TIMEOUT_S = 5.0


def allowed_keys(site: Site) -> dict[str, KeyOwner]:
    """Return the owner of each public key that the site file lists."""
    agents = {
        ap.public_key: KeyOwner("agent", ap.name) for ap in site.settings.access_points if ap.public_key
    }
    return agents | {one.public_key: KeyOwner("operator", one.name) for one in site.settings.operators}


class RequestRouter:
    """Checks that a sender may send a message, passes it to the controller, and routes the answer."""

    def __init__(self, server: BusServer, controller: Controller) -> None:
        self._server, self._controller = server, controller
        self._routes: dict[str, bytes] = {}

    def serve(self, clock: Callable[[], float]) -> int:
        """Handle the messages that are waiting, and return how many there were."""
        arrivals = list(self._server.receive(clock()))
        # Read the time after receiving: a hold must never be dated before its report was sent.
        now_s = clock()
        for arrival in arrivals:
            if isinstance(arrival, RejectedMessage):
                self._refuse(arrival, arrival.reason, now_s)
            elif reason := _why_forbidden(arrival):
                self._refuse(arrival, reason, now_s, forbidden=True)
            else:
                try:
                    self._dispatch(arrival, now_s)
                except InputError as error:
                    self._refuse(arrival, str(error), now_s)
        return len(arrivals)

    def send(self, command: Command) -> None:
        """Send a command on the connection of that access point's last accepted report."""
        self._server.send(self._routes[command.ap], command)

    def _dispatch(self, arrival: ReceivedMessage, now_s: float) -> None:
        message, controller = arrival.message, self._controller
        if isinstance(message, Report):
            controller.receive(message, now_s)
            self._routes[message.ap] = arrival.route
        elif isinstance(message, BeaconKeyRequest) and arrival.sender:
            self._server.send(arrival.route, controller.beacon_key)
        elif isinstance(message, StatusRequest):
            self._server.send(arrival.route, Reply(content=site_status(controller, now_s, message.events)))
        elif isinstance(message, RetuneRequest):
            operator = arrival.sender.name if arrival.sender else "an operator"
            self._server.send(arrival.route, self._retune(message, operator, now_s))
        else:
            raise InputError(f"a controller takes no '{message.type}'")

    def _retune(self, request: RetuneRequest, operator: str, now_s: float) -> Reply | Refusal:
        """Apply a manual grant, and reply once it is saved. An illegal one is refused, but not counted."""
        try:
            self._controller.retune(request, operator, now_s)
        except InputError as error:
            self._controller.log_rate_limited(
                "retune", f"{operator} could not retune {request.ap}: {error}", now_s
            )
            return refusal(str(error))
        self._controller.state.commit()
        return Reply()

    def _refuse(
        self,
        arrival: ReceivedMessage | RejectedMessage,
        reason: str,
        now_s: float,
        *,
        forbidden: bool = False,
    ) -> None:
        """Count and log a rejected message, and tell its sender why."""
        sender = arrival.sender.name if arrival.sender else "an unknown sender"
        if isinstance(arrival, ReceivedMessage) and not arrival.sender:
            sender = arrival.message.ap if isinstance(arrival.message, Report) else "a local user"
        self._controller.reject(sender, reason, now_s)
        if arrival.route:
            self._server.send(arrival.route, refusal(reason, forbidden=forbidden))


def _why_forbidden(arrival: ReceivedMessage) -> str:
    """Return why the sender's key may not send this message, or ""."""
    sender, message = arrival.sender, arrival.message
    if sender is None:
        return ""
    if isinstance(message, Report) and sender != KeyOwner("agent", message.ap):
        return f"the key of {sender.name} may not report for {message.ap}"
    if isinstance(message, BeaconKeyRequest) and sender.role != "agent":
        return f"the key of {sender.name} is not an agent's"
    if isinstance(message, RetuneRequest | StatusRequest) and sender.role != "operator":
        return f"the key of {sender.name} is not an operator's"
    return ""


class ControllerRunner:
    """The controller's event loop. Solving, queries and logging have threads, so leases never wait."""

    def __init__(
        self,
        controller: Controller,
        server: BusServer,
        make_plan: Callable[[PlanInput], AllocationPlan | PlanFailed],
        now_s: Callable[[], float],
    ) -> None:
        self._controller, self._make_plan, self._now_s = controller, make_plan, now_s
        self._router, self._results = RequestRouter(server, controller), ResultQueue(*server.sockets)

    def status(self) -> dict[str, Any]:
        """Return the status, to any thread. The loop builds it, so that it is a consistent snapshot."""
        answer: Future[dict[str, Any]] = Future()
        self._results.post(answer)
        return answer.result(_PAGE_TIMEOUT_S)

    def note(self, text: str) -> None:
        """Add a line about the planning to the audit log, from any thread."""
        self._results.post(LogLine(text))

    def run(self, should_stop: Callable[[], bool], on_event: Callable[[AuditEvent], None]) -> None:
        """Run until `should_stop`. No lease is revoked, so a restart within a lease costs no airtime."""
        controller, results, now_s = self._controller, self._results, self._now_s
        paws = PawsClient(controller.site, controller.channels.database.urls, now_s, PawsTransport())
        with ExitStack() as opened:
            opened.callback(results.close)
            opened.callback((printing := WorkerThread("printing", results)).close)
            opened.callback((solving := WorkerThread("solving", results)).close)
            opened.callback((querying := WorkerThread("database", results)).close, 0.0)
            opened.callback((watching := WorkerThread("watching", results)).close, 0.0)
            watcher = SiteFileWatcher(controller.site)
            while True:
                if watcher.due(now_s()):
                    watching.submit(watcher.check)
                for action in controller.poll(now_s()):
                    if isinstance(action, Command):
                        self._router.send(action)
                    elif isinstance(action, AuditEvent):
                        printing.submit(partial(on_event, action))
                    elif isinstance(action, PlanInput):
                        solving.submit(partial(self._make_plan, action))
                    elif isinstance(action, DatabaseCall):
                        querying.submit(partial(paws.perform, action))
                # Stop only after a poll, which saves all that has been received.
                if should_stop():
                    break
                results.wait(controller.wake_s - now_s())
                self._router.serve(now_s)
                for result in results.results():
                    if isinstance(result, Future):
                        result.set_result(site_status(controller, now_s(), _PAGE_EVENTS))
                    elif isinstance(result, LogLine):
                        controller.state.log(now_s(), "plan", result.text)
                    else:
                        controller.handle(result, now_s())
