"""Recomputes every table of the papers, and Tanizaki's figures, and compares them cell by cell."""

import argparse
import time
from pathlib import Path

from . import TABLES, tanizaki


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("build/reproduced"))
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    print("| Table | Cells | Agree | Largest difference | Seconds |\n|---|--:|--:|--:|--:|")
    for name, recompute in TABLES.items():
        started = time.perf_counter()
        cells = recompute()
        seconds = time.perf_counter() - started
        cells.to_csv(folder / f"{name.lower().replace(' ', '-')}.csv", index=False)
        figures = f"{len(cells)} | {cells.agrees.sum()} | {cells.gap.max():.2g} | {seconds:.0f}"
        print(f"| {name} | {figures} |", flush=True)
    for number, figure in enumerate(tanizaki.figures(), start=1):
        figure.savefig(folder / f"tanizaki-figure-{number}.png", dpi=100)
    print(f"\nEvery cell, and the figures, are in {folder}.")


if __name__ == "__main__":
    main()
