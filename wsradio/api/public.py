"""The public API: the names that `import wsradio` gives, and that later releases keep."""

from alloc.problem import AccessPoint, Grant, Problem, Whitespace, read_problem, write_problem
from alloc.result import Allocation
from calibration.extrapolation.survey import Survey, SurveyedAp, SurveyedClient, SurveyedWhitespace
from calibration.pathloss.files.settings import PathLossColumns
from calibration.pathloss.model import PathLossModel, read_model, write_model
from calibration.pathloss.report import PathLossReport
from calibration.pathloss.survey.procedure import SurveyStop
from measure.masks.report import MaskResult
from radio.capture import Capture
from radio.interface import Radio
from radio.sources import RadioSet, open_radio
from radio.transmission import Waveform
from wscore.errors import FileError, InputError, NetworkError, RadioError, WsradioError, WsradioWarning
from wscore.files.tables import TableOptions
from wsradio.api.agent import AgentResult, agent
from wsradio.api.allocate import allocate
from wsradio.api.beacon import BeaconResult, beacon
from wsradio.api.calibrate_pathloss import calibrate_pathloss
from wsradio.api.calibrate_receiver import calibrate_receiver
from wsradio.api.calibrate_transmitter import calibrate_transmitter
from wsradio.api.client import ClientResult, client
from wsradio.api.controller import ControllerResult, controller
from wsradio.api.demo import DemoResult, demo
from wsradio.api.design import DesignResult, design
from wsradio.api.device_profiles import ProfileResult
from wsradio.api.devices import DeviceList, devices
from wsradio.api.doctor import Diagnosis, doctor
from wsradio.api.extrapolate import ExtrapolateResult, extrapolate
from wsradio.api.keygen import KeygenResult, keygen
from wsradio.api.mask import mask
from wsradio.api.record import RecordResult, record
from wsradio.api.retune import RetuneResult, retune
from wsradio.api.rssi import RssiResult, rssi
from wsradio.api.sense import sense
from wsradio.api.sensing.result import SenseResult
from wsradio.api.status import StatusResult, status
from wsradio.api.survey_pathloss import PathLossSurvey, survey_pathloss
from wsradio.api.transmit import TransmitResult, transmit
from wsradio.api.watch import watch

__all__ = [
    "AccessPoint",
    "AgentResult",
    "Allocation",
    "BeaconResult",
    "Capture",
    "ClientResult",
    "ControllerResult",
    "DemoResult",
    "DesignResult",
    "DeviceList",
    "Diagnosis",
    "ExtrapolateResult",
    "FileError",
    "Grant",
    "InputError",
    "KeygenResult",
    "MaskResult",
    "NetworkError",
    "PathLossColumns",
    "PathLossModel",
    "PathLossReport",
    "PathLossSurvey",
    "Problem",
    "ProfileResult",
    "Radio",
    "RadioError",
    "RadioSet",
    "RecordResult",
    "RetuneResult",
    "RssiResult",
    "SenseResult",
    "StatusResult",
    "Survey",
    "SurveyStop",
    "SurveyedAp",
    "SurveyedClient",
    "SurveyedWhitespace",
    "TableOptions",
    "TransmitResult",
    "Waveform",
    "Whitespace",
    "WsradioError",
    "WsradioWarning",
    "agent",
    "allocate",
    "beacon",
    "calibrate_pathloss",
    "calibrate_receiver",
    "calibrate_transmitter",
    "client",
    "controller",
    "demo",
    "design",
    "devices",
    "doctor",
    "extrapolate",
    "keygen",
    "mask",
    "open_radio",
    "read_model",
    "read_problem",
    "record",
    "retune",
    "rssi",
    "sense",
    "status",
    "survey_pathloss",
    "transmit",
    "watch",
    "write_model",
    "write_problem",
]
