"""What the Snakemake rules call: running notebooks, checking settings, publishing results."""

import sys

from studies import ROOT as ROOT

# Importing jsonschema would take two seconds more with this optional checker of addresses.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
