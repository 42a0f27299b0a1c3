"""The controller in real time. Solving, the database and printing have threads: leases wait for none."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from typing import Any

from wsradio.network.bus.server import BusServer
from wsradio.network.controller.desk import Desk
from wsradio.network.controller.logic import Controller
from wsradio.network.controller.planning.plan import Plan, PlanFailed, Situation
from wsradio.network.controller.state.store import Event
from wsradio.network.controller.status import describe
from wsradio.network.database.paws import PawsClient
from wsradio.network.database.permission import AskDatabase, TellDatabase
from wsradio.network.protocol.messages import Command
from wsradio.network.radios.jobs import Notice
from wsradio.network.running.threads import Mailbox, Worker
from wsradio.network.site.watching import SiteWatch

_PAGE_EVENTS = 40
_PAGE_PATIENCE_S = 5.0


class ControllerRunner:
    def __init__(
        self,
        controller: Controller,
        server: BusServer,
        make_plan: Callable[[Situation], Plan | PlanFailed],
        now_s: Callable[[], float],
    ) -> None:
        self._controller, self._make_plan, self._now_s = controller, make_plan, now_s
        self._desk, self._mailbox = Desk(server, controller), Mailbox(*server.sockets)

    def status(self) -> dict[str, Any]:
        """From any thread. The loop itself makes it, so that it is all of one moment."""
        answer: Future[dict[str, Any]] = Future()
        self._mailbox.post(answer)
        return answer.result(_PAGE_PATIENCE_S)

    def note(self, text: str) -> None:
        """From any thread: a line about the planning, for the audit log."""
        self._mailbox.post(Notice(text))

    def run(self, should_stop: Callable[[], bool], on_event: Callable[[Event], None]) -> None:
        """Stopping revokes nothing, so that a restart within a lease costs no airtime."""
        controller, mailbox, now_s = self._controller, self._mailbox, self._now_s
        paws = PawsClient(controller.site, now_s) if controller.spectrum.permission.remote else None
        with ExitStack() as opened:
            opened.callback(mailbox.close)
            opened.callback((printer := Worker("printing", mailbox)).close)
            opened.callback((solver := Worker("solving", mailbox)).close)
            opened.callback((asker := Worker("database", mailbox)).close, 0.0)
            opened.callback((reader := Worker("watching", mailbox)).close, 0.0)
            edits = SiteWatch(controller.site)
            while True:
                if edits.due(now_s()):
                    reader.submit(edits.look)
                for action in controller.poll(now_s()):
                    if isinstance(action, Command):
                        self._desk.send(action)
                    elif isinstance(action, Event):
                        printer.submit(partial(on_event, action))
                    elif isinstance(action, Situation):
                        solver.submit(partial(self._make_plan, action))
                    elif paws and isinstance(action, AskDatabase):
                        asker.submit(paws.ask)
                    elif paws and isinstance(action, TellDatabase):
                        asker.submit(partial(paws.tell, action.bands))
                # Only after a poll, which saves all that has been heard.
                if should_stop():
                    break
                mailbox.wait(controller.wake_s - now_s())
                self._desk.serve(now_s)
                for result in mailbox.results():
                    if isinstance(result, Future):
                        result.set_result(describe(controller, now_s(), _PAGE_EVENTS))
                    elif isinstance(result, Notice):
                        controller.state.log(now_s(), "plan", result.text)
                    else:
                        controller.handle(result, now_s())
