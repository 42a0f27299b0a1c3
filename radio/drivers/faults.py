"""The ways in which a radio fails."""

from enum import StrEnum

from wscore.errors import RadioError


class Trouble(StrEnum):
    MISSING_LIBRARY = "missing-library"
    MISSING_MODULE = "missing-module"
    NO_DEVICE = "no-device"
    PERMISSION = "permission"
    KERNEL_DRIVER = "kernel-driver"
    BUSY = "busy"
    UNSUPPORTED = "unsupported"
    FAILED = "failed"


class DeviceError(RadioError):
    """A radio cannot be opened, or has stopped working. `trouble` is the kind of cause."""

    def __init__(self, cause: str, fix: str = "", trouble: Trouble = Trouble.FAILED) -> None:
        super().__init__(cause, fix)
        self.trouble = trouble


class TuningError(RadioError):
    """The radio cannot reach one frequency, and still works at others."""
