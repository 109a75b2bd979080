"""Every benchmark of speed in one run, on the device that is present. The tables go to runs/benchmarks.

python benchmarks/everything.py
"""

import argparse
import importlib.util
import subprocess
import sys
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="runs/benchmarks")
    options = parser.parse_args()
    scripts = {
        "main_job": ["--accuracies", "draft", "--", "report=false"],
        "split": [],
        "parts": [],
        "calendar_time": [],
        "risk": [],
        "kernels": [],
        "against_scipy": [],
        "against_hark": [],
        "scaling": [],
        "trainers": [],
    }
    if importlib.util.find_spec("HARK") is None:
        print("Without the extra `hark`, that comparison is left out.")
        del scripts["against_hark"]
    for name, arguments in scripts.items():
        print(f"--- {name}", flush=True)
        script = Path(__file__).with_name(f"{name}.py")
        subprocess.run([sys.executable, script, "--out", options.out, *arguments], check=True)


if __name__ == "__main__":
    main()
