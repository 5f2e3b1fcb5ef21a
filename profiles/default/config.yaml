# Snakemake reads this file by itself, and looks for it nowhere else.
rerun-incomplete: true
# A notebook that fails must not cost the reports that do not need it.
keep-going: true
