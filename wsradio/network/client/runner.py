"""A client in real time. It has one radio and nothing else to attend to, so it needs no threads."""

from collections.abc import Callable

from wscore.errors import RadioError
from wsradio.network.client.logic import Client
from wsradio.network.radios.jobs import Notice, SensorFailed, SensorResult
from wsradio.network.radios.sensor import Sensor

_LONGEST_SLEEP_S = 0.1


def run_client(
    client: Client, sensor: Sensor, should_stop: Callable[[], bool], on_notice: Callable[[str], None]
) -> None:
    clock = sensor.radio.clock

    def post(result: SensorResult) -> None:
        if isinstance(result, SensorFailed):
            raise RadioError(result.fault)
        client.handle(result, clock.now_s())

    while not client.finished and not should_stop():
        actions = list(client.poll(clock.now_s()))
        for action in actions:
            if isinstance(action, Notice):
                on_notice(action.text)
            else:
                sensor.perform(action, post)
        if not actions:
            clock.sleep(min(client.wake_s - clock.now_s(), _LONGEST_SLEEP_S))
