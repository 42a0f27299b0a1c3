"""Figures 6(a), 6(b) and 7 of the paper, on random sites: python -m bench.allocation.section7."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.allocation.sites import CONTIGUOUS, FRAGMENTED, ISM, TWO_WHITESPACES, WALLS_TO_USERS, site
from wsradio import allocate
from wsradio.plots.figure import BLUE, GREEN, GREY, ORANGE, SKY, drawing

OUT = Path(__file__).resolve().parent.parent / "out"
SMALL_SITES, LARGE_SITES, DRAWN_SITES = 100, 20, 20


def optimum(problem, objective):
    """Return the proven optimal score."""
    result = allocate(problem, objective=objective, method="exact", time_limit_s=60)
    assert result.proven
    return result.score


def paper_score(problem, objective):
    """Return the score of the paper's algorithm."""
    return allocate(problem, objective=objective, method="paper", iterations=0).score


def jensen_bound(problem):
    """Return the maximum of Σ p·r, with p = d / Σd. By Jensen's inequality it bounds the `pf` score.

    It is solved as a capacity problem with each efficiency weighted by p, and demands too high to be met.
    """
    total_mbps = sum(ap.demand_mbps for ap in problem.aps)
    aps = [
        replace(ap, demand_mbps=1e4, ase=[ase * ap.demand_mbps / total_mbps for ase in ap.ase])
        for ap in problem.aps
    ]
    return optimum(replace(problem, aps=aps), "cm")


def draw(name, title, label, series):
    """Save a bar chart of the first sites. Each of `series` is a legend, a colour and the values."""
    with drawing(OUT / f"{name}.png", 10, 4) as figure:
        axes, width = figure.subplots(), 0.8 / len(series)
        sites = np.arange(1, DRAWN_SITES + 1)
        for place, (legend, colour, values) in enumerate(series):
            offset = (place + 0.5) * width - 0.4
            axes.bar(sites + offset, values[:DRAWN_SITES], width, color=colour, label=legend)
        axes.set(title=title, xlabel="Random site", ylabel=label, xticks=sites)
        figure.legend(loc="outside lower center", ncols=min(len(series), 3))
    print(f"  Drawn in bench/out/{name}.png\n")


def print_shortfall(what, ours, best):
    shares = 1 - ours / best
    print(f"  {what:62}{shares.mean():6.1%} on average, {shares.max():5.1%} at worst")


def figure_6():
    """Compare the paper's algorithm with the optimum, on five APs in two whitespaces."""
    problems = [site(TWO_WHITESPACES, 5, 400, seed) for seed in range(SMALL_SITES)]
    paper, best = (np.array([method(p, "cm") for p in problems]) for method in (paper_score, optimum))
    print(f"Figure 6(a): capacity, {SMALL_SITES} sites of 5 APs. The paper reports 12%.")
    print_shortfall("The paper's algorithm under the optimum", paper, best)
    series = [("The paper's algorithm", ORANGE, paper), ("Optimum", BLUE, best)]
    draw("figure-6a", "Figure 6(a): capacity of five APs", "Mbit/s", series)

    paper, best = (np.array([method(p, "pf") for p in problems]) for method in (paper_score, optimum))
    bound = np.array([jensen_bound(problem) for problem in problems])
    print("Figure 6(b): proportional fairness, on the same sites. The paper reports 6%.")
    print_shortfall(
        "The paper's algorithm under Jensen's bound, in log utility", np.log1p(paper), np.log1p(bound)
    )
    print_shortfall("The optimum under Jensen's bound, in log utility", np.log1p(best), np.log1p(bound))
    print_shortfall(
        "The paper's algorithm under the optimum, in log utility", np.log1p(paper), np.log1p(best)
    )
    print_shortfall("The paper's algorithm under the optimum, in score (Mbit/s)", paper, best)
    series = [
        ("The paper's algorithm", ORANGE, paper),
        ("Optimum", BLUE, best),
        ("Jensen's bound", GREY, bound),
    ]
    logs = [(legend, colour, np.log1p(values)) for legend, colour, values in series]
    draw("figure-6b", "Figure 6(b): proportional fairness of five APs", "Σ d·ln(1 + r) / Σ d", logs)


def figure_7():
    """Compare the capacity of ten APs in white space with their optimum at 2.4 GHz."""
    print(f"Figure 7: capacity over the optimum at 2.4 GHz, {LARGE_SITES} sites of 10 APs.")
    print("The paper reports up to 42%, with efficiencies of over 2.5 against about 1 bit/s/Hz.")
    print("  Walls to users  Band                       bit/s/Hz   Paper: mean, most  Search: mean, most")
    for walls in 1, 2, 3:
        sites = {
            band: [site(band, 10, 500, seed, walls) for seed in range(LARGE_SITES)]
            for band in (ISM, FRAGMENTED, CONTIGUOUS)
        }
        ase = {band: np.mean([ap.ase for p in problems for ap in p.aps]) for band, problems in sites.items()}
        ism = np.array([optimum(problem, "cm") for problem in sites[ISM]])
        series = [("2.4 GHz, optimum", GREY, ism)]
        for band, colours in (FRAGMENTED, (ORANGE, BLUE)), (CONTIGUOUS, (GREEN, SKY)):
            paper = np.array([paper_score(problem, "cm") for problem in sites[band]])
            search = np.array(
                [allocate(problem, objective="cm", time_limit_s=1.5).score for problem in sites[band]]
            )
            gains = "".join(
                f"{(s / ism - 1).mean():+13.0%}{(s / ism - 1).max():+7.0%}" for s in (paper, search)
            )
            print(f"  {walls:<16}{band.name:22}{ase[band]:6.1f} to {ase[ISM]:.1f}{gains}", flush=True)
            series += [
                (f"{band.name}, paper", colours[0], paper),
                (f"{band.name}, search", colours[1], search),
            ]
        if walls == WALLS_TO_USERS:
            drawn = series
    draw("figure-7", "Figure 7: 78 MHz of white space against 80 MHz at 2.4 GHz", "Capacity (Mbit/s)", drawn)


if __name__ == "__main__":
    OUT.mkdir(exist_ok=True)
    figure_6()
    figure_7()
