"""How long `wsradio --help` takes, beside an empty typer program. The target is under twice as long."""

import subprocess
import sys
import time
from statistics import median

EMPTY = "import typer; app = typer.Typer(); app.command()(lambda: None); app(['--help'])"
RUNS = 15


def wall_s(*arguments: str) -> float:
    start_s = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start_s


def main() -> None:
    pairs = [(wall_s("-c", EMPTY), wall_s("-m", "wsradio", "--help")) for _ in range(RUNS)]
    empty_s, ours_s = (median(times_s) for times_s in zip(*pairs, strict=True))
    print(f"An empty typer program: {empty_s * 1e3:.0f} ms")
    print(f"wsradio --help: {ours_s * 1e3:.0f} ms, {ours_s / empty_s:.2f} times as long")


if __name__ == "__main__":
    main()
