"""Trains the networks that eyecell ships, and writes them as ONNX. It needs `pip install ".[train]"`.

python training/train.py DATA_FOLDER src/eyecell/vision
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from train_instruments import train_instruments
from train_vessels import train_vessels

NETWORKS = {"vessel": train_vessels, "instrument": train_instruments}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="Holds hrf and chase, each with the folders images, labels and masks.")
    parser.add_argument("out", type=Path, help="The folder for vessel_net.onnx and instrument_net.onnx.")
    parser.add_argument("--only", choices=NETWORKS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in [arguments.only] if arguments.only else NETWORKS:
        print(f"Training the {name} network", flush=True)
        torch.manual_seed(arguments.seed)
        NETWORKS[name](arguments.data, arguments.out / f"{name}_net.onnx", np.random.default_rng(arguments.seed))


if __name__ == "__main__":
    main()
