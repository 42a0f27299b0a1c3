"""The public API: the names that `import wsradio` gives, and that later releases keep."""

from alloc.problem import AccessPoint, Grant, Problem, Whitespace, read_problem, write_problem
from alloc.result import Allocation
from calibration.design.rules import DesignResult
from calibration.extrapolation.survey import (
    Survey,
    SurveyedAp,
    SurveyedClient,
    SurveyedWhitespace,
    read_survey,
)
from calibration.pathloss.calibrate import PathLossResult
from calibration.pathloss.columns import PathLossColumns
from calibration.pathloss.model import PathLossModel, read_model, write_model
from calibration.pathloss.survey import SurveyStop
from measure.masks.report import MaskResult
from radio.capture import Capture
from radio.interface import Radio
from radio.sources import RadioSet, open_radio
from radio.transmission import Waveform
from wscore.errors import FileError, InputError, NetworkError, RadioError, WsradioError, WsradioWarning
from wscore.files.tables import TableOptions
from wsradio.api.calibrate.calibrate_pathloss import calibrate_pathloss
from wsradio.api.calibrate.calibrate_receiver import calibrate_receiver
from wsradio.api.calibrate.calibrate_transmitter import calibrate_transmitter
from wsradio.api.calibrate.device_profiles import ProfileResult
from wsradio.api.calibrate.survey_pathloss import SurveyPathLossResult, survey_pathloss
from wsradio.api.measure.mask import mask
from wsradio.api.measure.rssi import RssiResult, rssi
from wsradio.api.measure.sense import sense
from wsradio.api.measure.sensing.result import SenseResult
from wsradio.api.measure.watch import watch
from wsradio.api.network.agent import AgentResult, agent
from wsradio.api.network.client import ClientResult, client
from wsradio.api.network.controller import ControllerResult, controller
from wsradio.api.network.demo import DemoResult, demo
from wsradio.api.network.keygen import KeygenResult, keygen
from wsradio.api.network.retune import RetuneResult, retune
from wsradio.api.network.status import StatusResult, status
from wsradio.api.plan.allocate import allocate
from wsradio.api.plan.design import design
from wsradio.api.plan.extrapolate import ExtrapolateResult, extrapolate
from wsradio.api.radios.beacon import BeaconResult, beacon
from wsradio.api.radios.devices import DevicesResult, devices
from wsradio.api.radios.doctor import DoctorResult, doctor
from wsradio.api.radios.record import RecordResult, record
from wsradio.api.radios.transmit import TransmitResult, transmit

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
    "DevicesResult",
    "DoctorResult",
    "ExtrapolateResult",
    "FileError",
    "Grant",
    "InputError",
    "KeygenResult",
    "MaskResult",
    "NetworkError",
    "PathLossColumns",
    "PathLossModel",
    "PathLossResult",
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
    "SurveyPathLossResult",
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
    "read_survey",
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
