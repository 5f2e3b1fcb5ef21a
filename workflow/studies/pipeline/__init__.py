"""What the Snakemake rules call: running notebooks, checking settings, publishing results."""

from studies import ROOT as ROOT
