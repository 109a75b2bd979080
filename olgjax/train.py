"""The main job: `python -m olgjax.train [KEY=VALUE ...]`"""

import sys

from olgjax.cli.main import run

if __name__ == "__main__":
    run(["train", *sys.argv[1:]])
