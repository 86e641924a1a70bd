"""Recompute the paper's experiments at full size, and store the results in nbs/06_experiments/results/."""

from __future__ import annotations

import argparse
import json
import platform
import re
import time
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from logconc_nb._paper import PARTS, Part

RESULTS = Path(__file__).resolve().parent.parent / "nbs" / "06_experiments" / "results"


def processor() -> str:
    """The processor's name, which `platform` does not know on Linux."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"^model name\s*: (.+)", info.read_text(), re.MULTILINE) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def recompute(part: Part, folder: Path) -> None:
    """Run one part in this process, so that its CPU times compare, and note the machine."""
    part.run(replace(part.settings[0], runs=1))  # keeps late imports out of the timings
    started = time.process_time()
    runs = [part.run(setting) for setting in tqdm(part.settings, part.name, unit="setting")]
    part.store(folder, pd.concat(runs, ignore_index=True))

    path = folder / "paper_machine.json"
    machines = json.loads(path.read_text()) if path.exists() else {}
    machines[part.name] = {
        "CPU minutes": round((time.process_time() - started) / 60, 1),
        "processor": processor(),
        "Python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy", "cvxpy", "clarabel")},
    }
    path.write_text(json.dumps({name: machines[name] for name in PARTS if name in machines}, indent=1) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument(
        "--output", type=Path, default=RESULTS, metavar="FOLDER", help="store them here instead"
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.parts or PARTS:
        recompute(PARTS[name], arguments.output)


if __name__ == "__main__":
    main()
