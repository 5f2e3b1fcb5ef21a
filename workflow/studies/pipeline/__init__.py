"""What the Snakemake rules call: running notebooks, checking settings, publishing results."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
