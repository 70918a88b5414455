# For conda users. After `conda activate gridpool`, run `pip install --no-deps -e .` here.
name: gridpool
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - joblib>=1.4
  - matplotlib>=3.9
  - numpy>=2.4.5
  - openpyxl>=3.1
  - pandas>=2.3.3
  - pydantic>=2.11
  - pyyaml>=6.0.3
  - rich>=13.8
  - scipy>=1.15
  - tabulate>=0.10
  - typer>=0.16
  - xlrd>=2.0.1
  - pip
  - pip:
      - chardet>=7.8
      - snakemake[reports]>=9.27,<9.28
      - snakemake-executor-plugin-cluster-generic>=1.0.9,<1.1
      - snakemake-executor-plugin-slurm>=2.8,<2.9
