"""`python -m olgjax COMMAND [KEY=VALUE ...]`"""

from olgjax.cli.main import run

if __name__ == "__main__":
    run()
