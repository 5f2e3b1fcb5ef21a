"""What an experiment notebook calls: seeds, the loop over replications, and the thyroid file."""

from studies import ROOT

__path__.append(str(ROOT / "studies/simulate"))  # users' studies that are written as modules
