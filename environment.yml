# An alternative to ./run: `conda env create -f environment.yml`, in the checkout.
name: covregrf
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - joblib>=1.4
  - matplotlib>=3.10
  - narwhals>=2.0
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2
  - psutil>=5.9
  - python-calamine>=0.4
  - scikit-learn>=1.6
  - scipy>=1.13
  - seaborn>=0.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - nbclient>=0.10
  - nbconvert>=7.16
  - nbformat>=5.10
  - papermill>=2.6
  - snakemake>=9.0
  - snakemake-executor-plugin-slurm>=1.0
  - mypy>=1.11
  - openpyxl>=3.1
  - polars>=1.0
  - pyarrow>=16
  - pytest>=8.0
  - ruff>=0.6
  - pip
  - pip:
      - -e .
