"""Scans made from textbook spectra, sharing no code with the judge or the simulator."""

import numpy as np
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from measure.plans import load_plan
from measure.scans.scan import Scan
from measure.scans.verdict import judge_scan
from measure.sensing.config import SensingConfig

US, EU = load_plan("us"), load_plan("eu")
FINE_MHZ = 0.01
INSTRUMENTS = {
    "fine bins": {"step_mhz": 0.025},
    "whole decibels": {"step_mhz": 0.05, "rbw_mhz": 0.2, "averages": 40, "quantum_db": 1},
    "noisy handheld": {"step_mhz": 0.1, "rbw_mhz": 0.11, "averages": 5, "quantum_db": 0.5},
    "coarse handheld": {"step_mhz": 0.5, "rbw_mhz": 0.6, "averages": 10},
    "coarse bins": {"step_mhz": 1.0, "averages": 1000},
    "unaveraged": {"step_mhz": 0.05, "averages": 1},
}


class Band:
    """A power density relative to the noise, on a fine grid. Signal levels are in dB over the noise."""

    def __init__(self, plan=US, first=14, last=36, seed=0):
        self.plan, self.rng = plan, np.random.default_rng(seed)
        self.numbers = list(range(first, last + 1))
        self.low, self.high = plan.channel(first).low_hz / 1e6, plan.channel(last).high_hz / 1e6
        self.mhz = np.arange(self.low - 3, self.high + 3, FINE_MHZ)
        self.density = np.ones(len(self.mhz))
        self.gain_db = np.zeros(len(self.mhz))

    def tv(self, number, snr_db, kind="atsc", echo=0.0, shoulder_db=-60):
        """`atsc` has its roll-off and pilot, `ofdm` fills 95% of the channel, and `brick` leaves no gap."""
        channel = self.plan.channel(number)
        low, width = channel.low_hz / 1e6, channel.width_hz / 1e6
        inwards = width / 2 - np.abs(self.mhz - low - width / 2)
        if kind == "atsc":
            shape = np.sin(np.pi / 2 * np.clip(inwards / 0.62, 0, 1)) ** 2
            shape[np.argmin(np.abs(self.mhz - low - 0.31))] += 5.38 / FINE_MHZ / 10**1.13
        else:
            shape = 1.0 * (inwards > (0.024 * width if kind == "ofdm" else 0))
        delay_us, turn = self.rng.uniform(0.1, 0.6), self.rng.uniform()
        shape *= np.abs(1 + echo * np.exp(2j * np.pi * (delay_us * self.mhz + turn))) ** 2
        shape += 10 ** ((shoulder_db + 4 * np.minimum(inwards, 0)) / 10)
        self.density += 10 ** (snr_db / 10) * shape
        return self

    def signal(self, centre_mhz, snr_db, width_mhz=0.15):
        self.density += 10 ** (snr_db / 10) * (np.abs(self.mhz - centre_mhz) < width_mhz / 2)
        return self

    def slope(self, rise_db):
        self.gain_db += rise_db * (self.mhz - self.low) / (self.high - self.low)
        return self

    def step(self, at_mhz, rise_db):
        self.gain_db += rise_db * (self.mhz >= at_mhz)
        return self

    def scallop(self, hop_mhz, depth_db):
        self.gain_db -= depth_db * np.abs(2 * ((self.mhz - self.low) / hop_mhz % 1) - 1) ** 6
        return self

    def sweep(self, step_mhz=0.05, rbw_mhz=None, averages=50, floor=-105.0, quantum_db=0.01):
        """Megahertz and levels: of contiguous bins or, given `rbw_mhz`, of a swept filter."""
        density = self.density * 10 ** (self.gain_db / 10)
        if rbw_mhz:
            mhz = np.arange(self.low, self.high + step_mhz / 2, step_mhz)
            seen = gaussian_filter1d(density, rbw_mhz / 2.355 / FINE_MHZ, truncate=5)
        else:
            mhz = np.arange(self.low + step_mhz / 2, self.high, step_mhz)
            seen = uniform_filter1d(density, max(round(step_mhz / FINE_MHZ), 1))
        power = np.interp(mhz, self.mhz, seen) * self.rng.gamma(averages, 1 / averages, len(mhz))
        return mhz, np.round((floor + 10 * np.log10(power)) / quantum_db) * quantum_db

    def judge(self, unit="dB", keep=None, **sweep):
        mhz, levels = self.sweep(**sweep)
        kept = keep(mhz) if keep else slice(None)
        mhz, levels = mhz[kept], levels[kept]
        rbw_hz = 1e6 * (sweep.get("rbw_mhz") or sweep.get("step_mhz", 0.05))
        scan = Scan("test", unit, np.round(mhz * 1e6), levels, levels, levels[None], rbw_hz=rbw_hz)
        return findings_of(scan, self.plan, self.numbers)


def findings_of(scan, plan=US, numbers=range(14, 37)):
    findings = judge_scan(scan, plan, plan.select(numbers), SensingConfig())
    return {finding.channel.number: finding for finding in findings.channels}


def having(findings, state):
    return {number for number, finding in findings.items() if finding.state == state}


def rtl_power_text(sweeps, bins=64, start_s=0):
    """Rows for (megahertz, levels) pairs: the first bin is centred on `low`, the last is doubled."""
    lines = []
    for second, (mhz, levels) in enumerate(sweeps, start_s):
        step_hz = (mhz[1] - mhz[0]) * 1e6
        stamp = f"2024-03-01, {second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
        for at in range(0, len(mhz) - bins + 1, bins):
            row = ", ".join(f"{level:.2f}" for level in [*levels[at : at + bins], levels[at + bins - 1]])
            low_hz = mhz[at] * 1e6
            lines.append(f"{stamp}, {low_hz:.0f}, {low_hz + bins * step_hz:.0f}, {step_hz:.2f}, 50, {row}\n")
    return "".join(lines)


def damaged(content, data):
    """The bytes of a file, with up to three pieces replaced by junk that hypothesis draws."""
    content = content.encode() if isinstance(content, str) else content
    junk = st.sampled_from(
        [b"", b"0", b"-", b",", b";", b"\n", b"e99", b"e999", b"nan", b"inf", b'"', b"9" * 11]
    )
    for _ in range(data.draw(st.integers(1, 3))):
        at, cut = data.draw(st.integers(0, len(content))), data.draw(st.sampled_from([0, 1, 9, 200, 9999]))
        content = content[:at] + data.draw(junk | st.binary(max_size=3)) + content[at + cut :]
    return content
