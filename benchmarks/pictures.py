"""Where the benchmarks' pictures go, and the flags of those that count packets for one."""

import argparse
from pathlib import Path

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def curve_options(description, packets, packets_help):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--packets", type=int, default=packets, help=packets_help)
    parser.add_argument("--out", type=Path, default=IMAGES, help="the folder for the picture")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    return options
