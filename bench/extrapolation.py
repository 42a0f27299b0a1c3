"""Predictions from the control channel against direct measurement in each whitespace, on simulated sites.

A few sites are measured from samples: the model by `survey_pathloss` on other links, the survey from beacons,
and the truth from the OFDM waveform sent in each whitespace. A miss is too rare to count on so few, so many
more sites are read straight from the simulator's channels. Run: python -m bench.extrapolation [SITES]
"""

import math
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from calibration.extrapolation.efficiency import load_rates
from calibration.extrapolation.survey import Survey
from calibration.pathloss.model import PathLossModel
from measure.rssi.meter import measure_rssi
from radio.sim.air import Air
from radio.sim.propagation import PropagationModel
from radio.sim.radio import SimRadio
from radio.sim.scene import read_scene
from radio.waveforms.beacon import BeaconFrame, send_frame
from radio.waveforms.control_channel import CONTROL_FREQUENCY_HZ, DutyLimiter
from radio.waveforms.generators import ofdm_waveform
from wscore.files.output import write_json
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, from_db, to_db
from wsradio.api.extrapolate import extrapolate
from wsradio.api.pathloss import calibrate_pathloss, survey_pathloss

APS, CLIENTS_EACH, CALIBRATION_LINKS = 12, 2, 20
CENTRES_MHZ = (479, 515, 563, 599, 689)
CALIBRATION_HZ = (515e6, 599e6, 689e6)
WHITESPACES = [{"low_mhz": centre - 3, "high_mhz": centre + 3} for centre in CENTRES_MHZ]
THRESHOLD_DBM, DATA_POWER_DBM, NOISE_FIGURE_DB = -87.0, 16.0, 5.0
RICIAN_K_DB, RAYLEIGH_K_DB = 6.0, -40.0
TV_CHANNEL_7_HZ, SENSITIVITY_DBM = 177e6, -114.0
OFDM = ofdm_waveform(6e6)
RATES = load_rates("802.16d")


def write_scene(path, seed, rician_k_db):
    """Write a simulated site, whose exponents and fading the calibration does not know."""
    loss = {"distance_exponent": 3.5, "frequency_exponent": 2.7, "extra_loss_db": 15, "shadowing_db": 5}
    fading = {"band_shadowing_db": 3, "delay_spread_ns": 80, "rician_k_db": rician_k_db}
    radios = [{"name": name, "model": "wideband", "calibrated": True} for name in ("listener", "transmitter")]
    write_json(path, {"seed": seed, "propagation": loss | fading, "radios": radios})


class SampledLinks:
    """Measures each link from samples, with two simulated radios moved to its ends."""

    def __init__(self, scene_path, control_hz):
        self.scene_path, self.control_hz = scene_path, control_hz
        air = Air(read_scene(scene_path))
        self.sender, self.listener = SimRadio(air, "transmitter"), SimRadio(air, "listener")
        self.limiter = DutyLimiter(air.clock)
        self.sensitivities_dbm = []

    def calibrate(self, table):
        frequencies_hz = [self.control_hz, *CALIBRATION_HZ]
        source = f"sim:{self.scene_path}"
        return survey_pathloss(
            source, output=table, frequencies_hz=frequencies_hz, links=CALIBRATION_LINKS
        ).model

    def measure(self, from_m, to_m):
        """The beacon's level, or None if it is not heard, and the data radio's in each whitespace."""
        self.sender.move_to((*from_m, 0))
        self.listener.move_to((*to_m, 0))
        return self._beacon_dbm(), np.array([self._data_dbm(centre * 1e6) for centre in CENTRES_MHZ])

    def _beacon_dbm(self):
        self.listener.tune(self.control_hz, 250e3)
        self.listener.clock.sleep(0.001)
        send_frame(self.sender, BeaconFrame("a", 10.0), self.control_hz, self.limiter)
        summary = measure_rssi([self.listener.capture(0.012)])
        self.sensitivities_dbm.append(summary.sensitivity)
        return summary.senders[0].rssi if summary.senders else None

    def _data_dbm(self, frequency_hz):
        self.listener.tune(frequency_hz, 8e6)
        self.sender.transmit(OFDM, frequency_hz, 1.0, power_dbm=DATA_POWER_DBM)
        capture = self.listener.capture(5e-4)
        self.sender.stop_transmitting()
        noise = from_db(capture.calibration.noise_dbfs_per_hz) * 0.9 * capture.sample_rate_hz
        return to_db(max(float(capture.samples.var()) - noise, noise / 100)) + capture.level_offset_db


class ComputedLinks:
    """Gives the same readings with no radios, from the simulator's loss over each signal's bandwidth."""

    def __init__(self, scene_path, control_hz):
        self.terrain, self.control_hz = PropagationModel(read_scene(scene_path)), control_hz
        self.sensitivities_dbm = [SENSITIVITY_DBM]

    def calibrate(self, table):
        rows = ["link,distance (m),frequency (Hz),path loss (dB)"]
        for link, distance_m in enumerate(np.geomspace(3, 60, CALIBRATION_LINKS)):
            far_m = distance_m * math.cos(2.4 * link), distance_m * math.sin(2.4 * link)
            for hz in (self.control_hz, *CALIBRATION_HZ):
                rows.append(f"{link},{distance_m:.2f},{hz:.0f},{self.loss_db((0, 0), far_m, hz, 0):.2f}")
        table.write_text("\n".join(rows))
        return calibrate_pathloss(table).model

    def measure(self, from_m, to_m):
        beacon_dbm = 10 - self.loss_db(from_m, to_m, self.control_hz, 26e3)
        data_dbm = [DATA_POWER_DBM - self.loss_db(from_m, to_m, centre * 1e6, 6e6) for centre in CENTRES_MHZ]
        return beacon_dbm if beacon_dbm > SENSITIVITY_DBM else None, np.array(data_dbm)

    def loss_db(self, from_m, to_m, frequency_hz, width_hz):
        return self.terrain.path((*from_m, 0), (*to_m, 0), frequency_hz).faded_loss_db(frequency_hz, width_hz)


def measure_site(radios, random):
    """The survey, the true conflicts as (whitespace, AP, AP), and the true efficiencies."""
    places_m = random.uniform(0, (240, 160), (APS, 2))
    noise_dbm = THERMAL_NOISE_DBM_PER_HZ + NOISE_FIGURE_DB + to_db(6e6)
    aps, conflicts, efficiencies = [], set(), []
    for here, place_m in enumerate(places_m):
        heard, clients, rates = {}, [], []
        for other in set(range(APS)) - {here}:
            beacon_dbm, data_dbm = radios.measure(places_m[other], place_m)
            heard |= {} if beacon_dbm is None else {str(other): beacon_dbm}
            pair = str(min(here, other)), str(max(here, other))
            conflicts |= {(space, *pair) for space in np.flatnonzero(data_dbm > THRESHOLD_DBM).tolist()}
        while len(clients) < CLIENTS_EACH:
            away_m = random.uniform(10, 45) * np.exp(2j * np.pi * random.random())
            beacon_dbm, data_dbm = radios.measure(place_m, place_m + np.array([away_m.real, away_m.imag]))
            if beacon_dbm is not None:
                clients.append({"rssi_dbm": beacon_dbm, "demand_mbps": 3})
                rates.append(RATES.efficiency(data_dbm - noise_dbm))
        aps.append({"id": str(here), "position_m": place_m.tolist(), "heard": heard, "clients": clients})
        efficiencies.append(np.mean(rates, axis=0))
    sensitivity_dbm = float(np.median(radios.sensitivities_dbm))
    survey = Survey(
        aps=aps,
        whitespaces=WHITESPACES,
        control_frequency_mhz=radios.control_hz / 1e6,
        sensitivity_dbm=sensitivity_dbm,
        noise_figure_db=NOISE_FIGURE_DB,
    )
    return survey, conflicts, np.array(efficiencies)


def score_site(kind, seed, rician_k_db, control_hz, totals):
    """Calibrate and survey one site, and add each method's errors to `totals`."""
    with tempfile.TemporaryDirectory() as name:
        write_scene(Path(name) / "scene.json", seed, rician_k_db)
        radios = kind(Path(name) / "scene.json", control_hz)
        model = radios.calibrate(Path(name) / "readings.csv")
    survey, true, true_efficiencies = measure_site(radios, np.random.default_rng(seed))
    for method, used, confidence in (
        ("The paper: square law, no margin", PathLossModel(), 0.5),
        ("Calibrated, no margin", model, 0.5),
        ("Calibrated, 90%", model, 0.9),
        ("Calibrated, 99% (the default)", model, 0.99),
        ("Not calibrated, 99%", PathLossModel(), 0.99),
    ):
        result = extrapolate(survey, used, confidence=confidence, conflict_dbm=THRESHOLD_DBM)
        spaces = result.problem.whitespaces
        found = {(space, *pair) for space, each in enumerate(spaces) for pair in each.conflicts}
        errors = np.array([ap.ase for ap in result.problem.aps]) - true_efficiencies
        totals.setdefault(method, Counter()).update(
            true=len(true),
            free=len(spaces) * APS * (APS - 1) // 2 - len(true),
            missed=len(true - found),
            needless=len(found - true),
            bias=errors.mean(),
            square=np.mean(errors**2),
            margin=np.mean([space.margin_db for space in result.whitespaces]),
            exponent=result.frequency_exponent,
        )


def compare(many):
    """Print the missed and needless conflicts of each method, on `many` sites of each kind."""
    for title, kind, sites, rician_k_db, control_hz in (
        (
            "From samples, Rician fading, 433.92 MHz",
            SampledLinks,
            max(many // 12, 1),
            RICIAN_K_DB,
            CONTROL_FREQUENCY_HZ,
        ),
        ("From channels, Rician fading, 433.92 MHz", ComputedLinks, many, RICIAN_K_DB, CONTROL_FREQUENCY_HZ),
        (
            "From channels, Rayleigh fading, 433.92 MHz",
            ComputedLinks,
            many,
            RAYLEIGH_K_DB,
            CONTROL_FREQUENCY_HZ,
        ),
        ("From channels, Rician fading, 177 MHz", ComputedLinks, many, RICIAN_K_DB, TV_CHANNEL_7_HZ),
    ):
        totals = {}
        for seed in range(sites):
            score_site(kind, seed, rician_k_db, control_hz, totals)
        first = next(iter(totals.values()))
        print(f"\n{title}, {sites} sites: {first['true']:,} true conflicts, {first['free']:,} free pairs")
        print(f"{'':34}exponent   margin   missed  needless   efficiency bias    rms")
        for method, t in totals.items():
            print(
                f"{method:34}{t['exponent'] / sites:8.2f}{t['margin'] / sites:6.1f} dB"
                f"{t['missed'] / t['true']:9.2%}{t['needless'] / t['free']:10.1%}"
                f"{t['bias'] / sites:+18.2f}{math.sqrt(t['square'] / sites):7.2f}"
            )


def grid_survey(side):
    """APs 60 m apart that hear their nearest neighbours, and are too insensitive to rule out the rest."""
    aps = [
        {
            "id": f"{x},{y}",
            "position_m": (60 * x, 60 * y),
            "heard": {f"{a},{b}": -85 for a, b in ((x - 1, y), (x, y - 1)) if min(a, b) >= 0},
            "clients": [{"rssi_dbm": -80, "demand_mbps": 3}] * 5,
        }
        for x in range(side)
        for y in range(side)
    ]
    return Survey(aps=aps, whitespaces=WHITESPACES, sensitivity_dbm=-90)


def scale():
    """Print the CPU time for each conflict, on sites of growing size."""
    model = PathLossModel(
        distance_exponent=3.5, frequency_exponent=2.7, intercept_db=-32, sigma_db=5, carry_error_db=4
    )
    extrapolate(grid_survey(2), model)
    print("\nCPU time, where positions must rule out the unheard pairs")
    for side in (2, 45, 141):
        survey, start_s = grid_survey(side), time.process_time()
        conflicts = sum(space.conflicts for space in extrapolate(survey, model).whitespaces)
        took_s = time.process_time() - start_s
        each_us = took_s / conflicts * 1e6
        print(f"{side**2:7,} APs {conflicts:10,} conflicts {took_s:7.3f} s {each_us:6.1f} µs a conflict")


if __name__ == "__main__":
    compare(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
    scale()
