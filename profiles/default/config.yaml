# Snakemake reads this file by itself, and looks for it nowhere else.
rerun-incomplete: true
