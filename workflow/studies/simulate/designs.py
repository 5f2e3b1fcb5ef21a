"""The paper's DGPs by name, for studies that are written as modules."""

from studies.notebooks import PAPER_DGPS, load_dgp

DGPS = {name: load_dgp(name) for name in PAPER_DGPS}
