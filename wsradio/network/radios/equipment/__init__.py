"""The transmitters that an agent retunes: SDRs, or whatever the operator's command drives."""

from typing import Protocol

from wsradio.network.radios.jobs import Abilities, Tune, Tuned


class Equipment(Protocol):
    abilities: Abilities

    def apply(self, tune: Tune) -> Tuned:
        """Do it and read it back. This may be slow. A failure is part of the result."""

    def announce(self, tune: Tune) -> None:
        """Comes before each `apply`, from any thread, so that a slow one cannot hold up what `tune` stops."""
