"""The public API: the names that `import wsradio` gives, and that later releases keep."""

from alloc.files import read_problem, write_problem
from alloc.problem import AccessPoint, Grant, Problem, Whitespace
from alloc.result import Allocation
from calibration.design.rules import DesignResult
from calibration.extrapolation.survey import (
    InBandReading,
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
from measure.masks.result import MaskResult
from radio.capture import Capture
from radio.interface import Radio
from radio.sources import RadioSet, open_radio
from radio.transmission import Waveform
from wscore.errors import FileError, InputError, NetworkError, RadioError, WsradioError, WsradioWarning
from wscore.files.tables import TableOptions
from wsradio.api.allocate import allocate
from wsradio.api.beacon import BeaconResult, beacon
from wsradio.api.calibrate_radio import ProfileResult, calibrate_receiver, calibrate_transmitter
from wsradio.api.demo import DemoResult, demo
from wsradio.api.design import design
from wsradio.api.devices import DevicesResult, DoctorResult, devices, doctor
from wsradio.api.extrapolate import ExtrapolateResult, extrapolate
from wsradio.api.keygen import KeygenResult, keygen
from wsradio.api.mask import mask
from wsradio.api.monitor import MonitorResult, monitor
from wsradio.api.nodes import AgentResult, ClientResult, ControllerResult, agent, client, controller
from wsradio.api.pathloss import SurveyPathLossResult, calibrate_pathloss, survey_pathloss
from wsradio.api.plan_site import plan_site
from wsradio.api.record import RecordResult, record
from wsradio.api.report import ReportResult, report
from wsradio.api.rssi import RssiResult, rssi
from wsradio.api.sense import sense
from wsradio.api.sense_result import SenseResult
from wsradio.api.status import RetuneResult, StatusResult, retune, status
from wsradio.api.transmit import TransmitResult, transmit
from wsradio.api.watch import watch
from wsradio.planning.result import PlanSiteResult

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
    "InBandReading",
    "InputError",
    "KeygenResult",
    "MaskResult",
    "MonitorResult",
    "NetworkError",
    "PathLossColumns",
    "PathLossModel",
    "PathLossResult",
    "PlanSiteResult",
    "Problem",
    "ProfileResult",
    "Radio",
    "RadioError",
    "RadioSet",
    "RecordResult",
    "ReportResult",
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
    "monitor",
    "open_radio",
    "plan_site",
    "read_model",
    "read_problem",
    "read_survey",
    "record",
    "report",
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
