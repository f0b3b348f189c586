"""The earlier name of `hinf-pi paper`."""

import sys

from hinf_pi.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["paper", *sys.argv[1:]]))
