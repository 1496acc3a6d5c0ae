# The project with the paper's own tools, which the target `crosscheck` needs:
#
#   conda env create -f environment.yml && conda activate adjoint-ccd
#
# pyOptSparse and IPOPT are not on PyPI. All else, CCBlade included, follows from pyproject.toml.
name: adjoint-ccd
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pyoptsparse
  - ipopt
  - cyipopt
  - pip
  - pip:
      - --editable .[ccblade]
