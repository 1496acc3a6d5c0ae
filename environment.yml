# conda env create -f environment.yml
# pyproject.toml's dependencies, and pyOptSparse with IPOPT, which are not on PyPI.
name: adjoint-ccd
channels:
  - conda-forge
  - bioconda  # for Snakemake only
  - nodefaults
dependencies:
  - python>=3.11
  - filelock>=3.30
  - jax>=0.10.2
  - matplotlib-base>=3.10.7
  - numpy>=2.0.2
  - openmdao>=3.40
  - pandas>=3.1
  - platformdirs>=4
  - pydantic>=2.7
  - pygments>=2.18
  - pyyaml>=6.0
  - scipy>=1.16
  - snakemake-minimal>=9,<10
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pyoptsparse
  - ipopt
  - cyipopt
  - pip
  - pip:
      - typst>=0.14  # conda-forge's typst is the program, not the Python package
      - --editable .
