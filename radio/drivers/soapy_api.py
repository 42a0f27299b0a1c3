"""A ctypes binding to part of SoapySDR 0.8's C API. Its own Python binding cannot be installed with pip."""

import ctypes
import os
from collections.abc import Mapping
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

from radio.drivers.driver import load_system
from radio.drivers.faults import CHECK_CABLE, DeviceError, FaultKind, install_fix

LIBRARY_VARIABLE = "WSRADIO_LIBSOAPYSDR"
ABI = "0.8"
TX, RX = 0, 1
TIMEOUT, CORRUPTION, OVERFLOW, UNDERFLOW = -1, -3, -4, -7
END_BURST, END_ABRUPT = 2, 8


class _SoapyRange(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class _ArgInfo(ctypes.Structure):
    _fields_ = (
        *((name, c_char_p) for name in ("key", "value", "name", "description", "units")),
        *(
            ("type", c_int),
            ("range", _SoapyRange),
            ("count", c_size_t),
            ("options", c_void_p),
            ("names", c_void_p),
        ),
    )


_LENGTH, _KWARGS, _STRINGS = POINTER(c_size_t), POINTER(_Kwargs), POINTER(c_char_p)
_CHANNEL = (c_void_p, c_int, c_size_t)
_STREAM = (c_void_p, c_void_p)
# Each entry is the result type, then the argument types. What the library allocates is not freed,
# because a worker asks for only a few lists, when it opens a radio.
_LIBRARY_CALLS: dict[str, tuple[Any, ...]] = {
    "getLibVersion": (c_char_p,),
    "errToStr": (c_char_p, c_int),
    "listModules": (_STRINGS, _LENGTH),
    "loadModule": (c_char_p, c_char_p),
    "getLoaderResult": (_Kwargs, c_char_p),
}
_DEVICE_CALLS: dict[str, tuple[Any, ...]] = {
    "lastStatus": (c_int,),
    "lastError": (c_char_p,),
    "enumerate": (_KWARGS, _KWARGS, _LENGTH),
    "make": (c_void_p, _KWARGS),
    "unmake": (c_int, c_void_p),
    "getHardwareKey": (c_char_p, c_void_p),
    "getHardwareInfo": (_Kwargs, c_void_p),
    "getSettingInfo": (POINTER(_ArgInfo), c_void_p, _LENGTH),
    "writeSetting": (c_int, c_void_p, c_char_p, c_char_p),
    "writeChannelSetting": (c_int, *_CHANNEL, c_char_p, c_char_p),
    "setMasterClockRate": (c_int, c_void_p, c_double),
    "getNumChannels": (c_size_t, c_void_p, c_int),
    "getFullDuplex": (c_bool, *_CHANNEL),
    "getNativeStreamFormat": (c_char_p, *_CHANNEL, POINTER(c_double)),
    "listAntennas": (_STRINGS, *_CHANNEL, _LENGTH),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "getGainRange": (_SoapyRange, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "setGainElement": (c_int, *_CHANNEL, c_char_p, c_double),
    "getGain": (c_double, *_CHANNEL),
    "getFrequencyRange": (POINTER(_SoapyRange), *_CHANNEL, _LENGTH),
    "setFrequency": (c_int, *_CHANNEL, c_double, _KWARGS),
    "getFrequency": (c_double, *_CHANNEL),
    "getSampleRateRange": (POINTER(_SoapyRange), *_CHANNEL, _LENGTH),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "getBandwidthRange": (POINTER(_SoapyRange), *_CHANNEL, _LENGTH),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "getBandwidth": (c_double, *_CHANNEL),
    "setupStream": (c_void_p, c_void_p, c_int, c_char_p, _LENGTH, c_size_t, _KWARGS),
    "getStreamMTU": (c_size_t, *_STREAM),
    "activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "closeStream": (c_int, *_STREAM),
    "readStream": (c_int, *_STREAM, POINTER(c_void_p), c_size_t, POINTER(c_int), POINTER(c_longlong), c_long),
    "writeStream": (c_int, *_STREAM, POINTER(c_void_p), c_size_t, POINTER(c_int), c_longlong, c_long),
    "readStreamStatus": (c_int, *_STREAM, _LENGTH, POINTER(c_int), POINTER(c_longlong), c_long),
}


def text(raw: bytes | None) -> str:
    """Decode a C string, which may be null."""
    return (raw or b"").decode(errors="replace").strip()


def to_kwargs(pairs: Mapping[str, str]) -> _Kwargs:
    """Convert a mapping to a `SoapySDRKwargs` structure."""
    array = c_char_p * len(pairs)
    return _Kwargs(len(pairs), array(*map(str.encode, pairs)), array(*map(str.encode, pairs.values())))


def from_kwargs(kwargs: _Kwargs) -> dict[str, str]:
    """Convert a `SoapySDRKwargs` structure to a dict."""
    return {text(kwargs.keys[index]): text(kwargs.values[index]) for index in range(kwargs.size)}


class SoapyApi:
    """The loaded SoapySDR library. Its functions are called by name, without their prefix."""

    def __init__(self) -> None:
        chosen = os.environ.get(LIBRARY_VARIABLE)
        try:
            library = ctypes.CDLL(chosen) if chosen else load_system("SoapySDR", ABI)
            library.SoapySDR_getABIVersion.restype = c_char_p
        except (OSError, AttributeError) as error:
            fix = install_fix("soapysdr-tools", "soapysdr")
            fix = f"Correct or unset {LIBRARY_VARIABLE}." if chosen else fix
            cause = f"needs SoapySDR, which did not load ({error})"
            raise DeviceError(cause, fix, FaultKind.MISSING_LIBRARY) from None
        # Signatures differ between versions, and a wrong one corrupts memory.
        if (abi := text(library.SoapySDR_getABIVersion())).partition("-")[0] != ABI:
            cause = f"needs SoapySDR {ABI}, and {abi} is installed"
            raise DeviceError(cause, f"Install SoapySDR {ABI}.", FaultKind.MISSING_LIBRARY)
        self._functions = {}
        for prefix, calls in (("SoapySDR_", _LIBRARY_CALLS), ("SoapySDRDevice_", _DEVICE_CALLS)):
            for name, (result, *arguments) in calls.items():
                function = self._functions[name] = getattr(library, prefix + name)
                function.restype, function.argtypes = result, arguments

    def call(self, name: str, *arguments: object) -> Any:
        """Call a function. An exception in the driver becomes a `DeviceError`."""
        result = self._functions[name](*arguments)
        # The next device call on this thread clears the error.
        if name in _DEVICE_CALLS and self._functions["lastStatus"]():
            raise DeviceError(f"failed in {name}: {text(self._functions['lastError']())}", CHECK_CABLE)
        return result

    def call_for_list(self, name: str, *arguments: object) -> list[Any]:
        """Call a function that returns an array, and its length through its last argument."""
        length = c_size_t()
        items = self.call(name, *arguments, byref(length))
        return [items[index] for index in range(length.value)]

    def stream_error(self, doing: str, code: int) -> DeviceError:
        """Return the error for a stream's error `code`. `doing` is a word such as `receiving`."""
        return DeviceError(f"failed while {doing} ({text(self.call('errToStr', code))})", CHECK_CABLE)
