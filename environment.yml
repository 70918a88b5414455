# For conda users. After `conda activate gridpool`, run `pip install --no-deps -e .` here.
name: gridpool
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - joblib>=1.4
  - matplotlib>=3.9
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - pydantic>=2.9
  - pyyaml>=6.0
  - scipy>=1.13
  - typer>=0.15
  - pip
  - pip:
      - snakemake[reports]>=9.27,<10
      - snakemake-executor-plugin-cluster-generic>=1.0.9
      - snakemake-executor-plugin-slurm>=2.8
