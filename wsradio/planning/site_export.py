"""Writing a planned site as a site file for `controller`."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibration.extrapolation.standard_models import PropagationModel, StandardModel
from calibration.pathloss.model import write_model
from measure.plans import PLANS, RULES, format_channels
from measure.rules import load_rules, rules_for
from radio.waveforms.beacon import MAX_SENDER_BYTES
from wscore.errors import FileError, InputError
from wscore.files.documents import validate
from wscore.files.output import check_writable, write_json, write_text
from wscore.files.text import FilePath
from wsradio.network.messages import MAX_STATED_DEMAND_MBPS
from wsradio.network.site import resolve_site
from wsradio.network.site_file import SITE_VERSION, SiteFile
from wsradio.network.values import MAX_DATA_RADIOS
from wsradio.planning.result import PlannedAp, PlanSiteResult
from wsradio.planning.site_survey import ChannelPowers

_HEADER = """\
# A site for wsradio controller, from wsradio plan-site. docs/network.md describes every key.
# Before the agents start:
# - Replace each command with the program that retunes that access point's radios. This one, cat, only
#   repeats each order as its read-back, so that the site can be tried with no equipment.
#   An agent runs a command only if it is allowed to transmit.
# - The channels under [database] are the plan's usable ones. Where the rules ask for a white space database,
#   put its url in their place.
"""
_MODEL_SUFFIX, _RULES_SUFFIX = ".model.json", ".rules.json"
_IDLE_COMMAND = ["cat"]


@dataclass(frozen=True)
class SiteExport:
    """A site file to write, and the plan, rules and rates as `plan_site` was given them."""

    path: Path
    plan: FilePath
    rules: FilePath | None
    rates: FilePath

    @property
    def model_path(self) -> Path:
        """Where a fitted model is saved, so that the site does not depend on the planner's files."""
        return self.path.with_suffix(_MODEL_SUFFIX)

    @property
    def rules_path(self) -> Path:
        """Where rules are saved for a channel plan that has none."""
        return self.path.with_suffix(_RULES_SUFFIX)

    def write(self, result: PlanSiteResult, powers: ChannelPowers, model: PropagationModel) -> list[str]:
        """Check the site as the controller would and write it. Return warnings about what it cannot hold."""
        if not result.usable_channels:
            return [f"{self.path} is not written, because no channel is usable."]
        warnings: list[str] = []
        names = _site_names([ap.id for ap in result.aps])
        if renamed := [f"'{name}'" for old, name in names.items() if name != old]:
            warnings.append(
                f"In {self.path}, names are cut to {MAX_SENDER_BYTES} bytes, such as {renamed[0]}."
            )
        if result.inputs["rssi_readings"]:
            warnings.append(
                f"{self.path} cannot hold the measured RSSI: its controller starts from the model."
            )
        if not isinstance(model, StandardModel):
            write_model(self.model_path, model)
        settings = result.settings
        content: dict[str, Any] = {
            "version": SITE_VERSION,
            "name": self.path.stem[:200],
            "plan": self._named(self.plan, built_in=self.plan in PLANS),
            "rules": self._rules(result, warnings),
            "rural": settings["rural"] or None,
            "channels": format_channels(result.usable_channels),
            "database": {
                "channels": format_channels(result.usable_channels),
                "max_eirp_dbm": max(dbm for own in powers.values() for dbm in own.values()),
            },
            "allocation": {
                key: settings[key]
                for key in ("objective", "max_width_mhz", "guard_mhz", "conflict_dbm", "confidence")
            }
            | {
                "serve_all": True,
                "rates": self._named(self.rates, built_in=not Path(self.rates).is_file()),
                "pathloss_model": model.name if isinstance(model, StandardModel) else self.model_path.name,
            },
            "access_points": [_entry(result, ap, names[ap.id], powers[ap.id]) for ap in result.aps],
        }
        content = {key: value for key, value in content.items() if value is not None}
        resolve_site(validate(content, SiteFile, self.path), self.path)
        write_text(self.path, _HEADER + "\n".join(_toml_lines(content)) + "\n")
        return warnings

    def _named(self, given: FilePath, *, built_in: bool) -> str:
        """Return a built-in name as it is, and a file by its path from the site file's folder."""
        return str(given) if built_in else f"./{os.path.relpath(given, self.path.parent)}"

    def _rules(self, result: PlanSiteResult, warnings: list[str]) -> str | None:
        """Return the key `rules`. The controller needs some, even for a plan that has none."""
        if result.rules is not None:
            return None if self.rules is None else self._named(self.rules, built_in=self.rules in RULES)
        with suppress(InputError):
            if result.plan.name == "eu" and rules_for(result.plan, "etsi"):
                warnings.append(f"A controller needs rules, so {self.path} names those of ETSI. Check them.")
                return "etsi"
        channels = [result.plan.channel(number) for number in result.usable_channels]
        rules = load_rules("etsi").model_dump(include={"version", "timers", "database_only", "sensing_only"})
        rules |= {
            "name": "planned",
            "title": "The planned channels, under no regulator's rules",
            "dated": "undated",
            "source": "wsradio plan-site, with the timers of ETSI EN 301 598",
            "channel_width_mhz": channels[0].width_hz / 1e6,
            "open_bands": [{"low_mhz": channels[0].low_hz / 1e6, "high_mhz": channels[-1].high_hz / 1e6}],
            "power": {"from_database": True},
        }
        write_json(self.rules_path, rules)
        warnings.append(f"A controller needs rules. {self.rules_path} holds no regulator's: put yours there.")
        return self.rules_path.name


def check_site_path(path: FilePath, inputs: Sequence[FilePath]) -> None:
    """Refuse a name that is not that of TOML, and a site whose files would replace an input."""
    if Path(path).suffix.lower() != ".toml":
        raise FileError(path, "a site file is written as TOML", "End the name in .toml.")
    for suffix in (Path(path).suffix, _MODEL_SUFFIX, _RULES_SUFFIX):
        check_writable(Path(path).with_suffix(suffix), *inputs)


def _site_names(names: list[str]) -> dict[str, str]:
    """Return a name for each AP that fits in a beacon. One that is cut gets a number, to stay unique."""
    fitting = {name: name for name in names if name.isprintable() and len(name.encode()) <= MAX_SENDER_BYTES}
    for number, name in enumerate(names, 1):
        suffix, printable = f"~{number}", "".join(filter(str.isprintable, name)).encode()
        fitting.setdefault(name, printable[: MAX_SENDER_BYTES - len(suffix)].decode(errors="ignore") + suffix)
    return fitting


def _entry(
    result: PlanSiteResult, ap: PlannedAp, name: str, powers_dbm: Mapping[int, float]
) -> dict[str, Any]:
    """Return one of the `[[access_points]]`. One that cannot have a grant has no command."""
    entry: dict[str, Any] = {"name": name, "demand_mbps": min(ap.demand_mbps, MAX_STATED_DEMAND_MBPS)}
    if ap.latitude is not None:
        entry |= {"latitude": ap.latitude, "longitude": ap.longitude, "height_m": ap.height_m}
    elif ap.x_m is not None:
        entry["position_m"] = [ap.x_m, ap.y_m, *([ap.height_m] if ap.height_m else [])]
    if ap.radios and powers_dbm:
        # The controller lowers this in each channel only where the rules give the figures.
        by_rules = result.rules is not None and not result.rules.power.from_database
        entry |= {
            "device_class": result.settings["device"],
            "max_eirp_dbm": (max if by_rules else min)(powers_dbm.values()),
            "antenna_gain_dbi": ap.antenna_gain_dbi or None,
            "channels": None if ap.usable_channels == result.usable_channels else format_channels(powers_dbm),
            "command": _IDLE_COMMAND,
            "command_radios": min(ap.radios, MAX_DATA_RADIOS),
        }
    return {key: value for key, value in entry.items() if value is not None}


def _toml_lines(content: Mapping[str, Any]) -> Iterator[str]:
    """Yield the lines of TOML for plain keys, then tables and lists of tables, in that order."""
    for key, value in content.items():
        if isinstance(value, dict):
            yield from ("", f"[{key}]", *_toml_lines(value))
        elif isinstance(value, list) and isinstance(value[0], dict):
            yield from (line for entry in value for line in ("", f"[[{key}]]", *_toml_lines(entry)))
        else:
            # TOML writes printable text, numbers and their lists as JSON does.
            yield f"{key} = {json.dumps(value, ensure_ascii=False)}"
