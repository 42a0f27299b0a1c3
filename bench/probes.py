"""What probes win back, on the sites of `bench.extrapolation`. Run: python -m bench.probes [SITES]

The real controller and agents run in virtual time. On most sites the levels are read from the simulator's
channels, with a random error. On a few they are measured from samples, by simulated radios. Each method's
graph is then allocated. A grant that meets a true conflict carries nothing.
"""

import json
import sys
import tempfile
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from alloc.config import AllocateConfig
from alloc.objectives import rates_mbps, score
from alloc.solve import solve
from bench.extrapolation import (
    APS,
    CENTRES_MHZ,
    RAYLEIGH_K_DB,
    RICIAN_K_DB,
    ComputedLinks,
    measure_site,
    write_scene,
)
from calibration.pathloss.model import PathLossModel, write_model
from measure.rules import load_rules
from radio.sim.scene import Scene
from radio.waveforms.control_channel import CONTROL_FREQUENCY_HZ
from tests.wsradio.network.sites import make_site
from tests.wsradio.network.world import Truth, World
from wscore.files.output import write_json
from wsradio.api.extrapolate import extrapolate
from wsradio.network.controller.planner import Planner
from wsradio.network.demo import SimulatedSite

SETTLED_S, LONG_RUN_S, PROBE_ERROR_DB = 180.0, 3 * 3600.0, 0.5


class SceneLinks(ComputedLinks):
    """Echoes are seeded by how the positions are written, so these write them as simulated radios do."""

    def loss_db(self, from_m, to_m, frequency_hz, width_hz):
        ends_m = ((float(x_m), float(y_m), 0.0) for x_m, y_m in (from_m, to_m))
        return self.terrain.path(*ends_m, frequency_hz).faded_loss_db(frequency_hz, width_hz)


class GraphOnlyPlanner(Planner):
    """Grants nothing, which makes a run several times faster, and does not change what probes measure."""

    def _solve(self, *_):
        return SimpleNamespace(grants=(), warnings=(), aps=())


def site_for(folder, survey, model, **changes):
    """A site with the survey's positions and channels, under rules that open all five."""
    rules = load_rules("fcc").model_dump() | {"closed_bands": [], "sensing_only_bands": None}
    write_json(folder / "rules.json", rules | {"open_bands": [{"low_mhz": 470, "high_mhz": 698}]})
    write_model(folder / "model.json", model)
    aps = [{"name": ap.id, "position_m": ap.position_m, "demand_mbps": 6} for ap in survey.aps]
    channels = [(centre_mhz - 389) // 6 for centre_mhz in CENTRES_MHZ]
    allocation = {"method": "paper", "pathloss_model": "model.json"}
    content = {"rules": "rules.json", "channels": channels, "allocation": allocation, "access_points": aps}
    return make_site(folder=folder, **content, **changes)


def run_from_channels(folder, survey, model, links, long_run):
    """Return the settled plan, and after a long run the share of time in probe windows since it settled."""
    places_m = {ap.id: ap.position_m[:2] for ap in survey.aps}

    @cache
    def loss_db(one, other, mhz):
        return links.loss_db(places_m[one], places_m[other], mhz * 1e6, 26e3 if mhz < 470 else 6e6)

    site = site_for(folder, survey, model)
    world = World(
        site, (), truth=Truth(link_loss_db=loss_db, probing=set(places_m), probe_error_db=PROBE_ERROR_DB)
    )
    world.planner = GraphOnlyPlanner(site)

    def airtime_s(until_s):
        world.run(until_s)
        return world.controller.probes.airtime_s

    first_s, plan = airtime_s(SETTLED_S), world.controller.plan
    return plan, (airtime_s(LONG_RUN_S) - first_s) / (LONG_RUN_S - SETTLED_S) if long_run else None


def run_from_samples(folder, survey, model, *_):
    content = json.loads((folder / "scene.json").read_text())
    aps = [{"name": ap.id, "position_m": ap.position_m} for ap in survey.aps]
    scene = Scene(seed=content["seed"], propagation=content["propagation"], access_points=aps)
    timers = {"quiet_s": 0.6, "guard_s": 0.003, "dwell_s": 0.003, "availability_check_s": 10}
    with SimulatedSite(site_for(folder, survey, model, timers=timers), scene, lambda *_: None) as network:
        network.run(62.0, lambda: None)
        return network.controller.plan, None


def graph_of(problem):
    return {
        (CENTRES_MHZ.index(round(space.low_mhz + 3)), *sorted(pair, key=int))
        for space in problem.whitespaces
        for pair in space.conflicts
    }


def outcome(problem, graph, true):
    """The score and the total rate of the allocation for a graph, less the grants that really conflict."""
    spaces = [
        replace(space, conflicts=[pair for n, *pair in graph if n == index])
        for index, space in enumerate(problem.whitespaces)
    ]
    grants = solve(replace(problem, whitespaces=spaces), AllocateConfig(iterations=200_000)).grants
    held = {(CENTRES_MHZ.index(round(grant.low_mhz + 3)), grant.ap): grant for grant in grants}
    lost = {held[n, ap] for n, *pair in true if all((n, ap) in held for ap in pair) for ap in pair}
    working = [grant for grant in grants if grant not in lost]
    return score(problem, "pf", working), float(rates_mbps(problem, working).sum())


def score_site(run, seed, rician_k_db, long_run, totals):
    """Add each method's errors and scores on one site to `totals`, and return its probes' share of time."""
    with tempfile.TemporaryDirectory() as name:
        write_scene((folder := Path(name)) / "scene.json", seed, rician_k_db)
        links = SceneLinks(folder / "scene.json", CONTROL_FREQUENCY_HZ)
        model = links.calibrate(folder / "readings.csv")
        survey, true, _ = measure_site(links, np.random.default_rng(seed))
        plan, airtime = run(folder, survey, model, links, long_run)
    problem = extrapolate(survey, model).problem
    best = outcome(problem, true, true)
    for method, graph in (
        (
            "The paper: square law, no margin",
            graph_of(extrapolate(survey, PathLossModel(), confidence=0.5).problem),
        ),
        ("The margin alone", graph_of(problem)),
        ("With probes", graph_of(plan.problem)),
    ):
        found = outcome(problem, graph, true)
        totals[method].update(
            true=len(true),
            free=len(CENTRES_MHZ) * APS * (APS - 1) // 2 - len(true),
            missed=len(true - graph),
            needless=len(graph - true),
            score=found[0] / best[0],
            rate=found[1] / best[1],
        )
    return airtime


def main(many):
    for title, run, sites, rician_k_db in (
        ("From channels, Rician", run_from_channels, many, RICIAN_K_DB),
        ("From channels, Rayleigh", run_from_channels, many, RAYLEIGH_K_DB),
        ("From samples, Rician", run_from_samples, max(many // 20, 1), RICIAN_K_DB),
        ("From samples, Rayleigh", run_from_samples, max(many // 20, 1), RAYLEIGH_K_DB),
    ):
        totals = defaultdict(Counter)
        airtimes = [score_site(run, seed, rician_k_db, seed < many // 60, totals) for seed in range(sites)]
        print(f"\n{title}, {sites} sites: {totals['With probes']['true']:,} true conflicts")
        print(f"{'':34} missed  needless   score    rate, of those with the true graph")
        for method, t in totals.items():
            errors = f"{t['missed'] / t['true']:7.2%}{t['needless'] / t['free']:10.1%}"
            print(f"{method:34}{errors}{t['score'] / sites:8.1%}{t['rate'] / sites:8.1%}", flush=True)
        if shares := [share for share in airtimes if share is not None]:
            print(f"Probe windows once settled: {max(shares):.2%} of {LONG_RUN_S / 3600:g} hours")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
