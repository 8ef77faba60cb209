# netcampaign with the official cyipopt. In a checkout: conda env create -f environment.yml
name: netcampaign
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - cyipopt>=1.6
  - pip
  - pip:
      - .
