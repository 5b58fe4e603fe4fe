# stanmm with CmdStan and its C++ compiler. From this folder:
#   conda env create -f environment.yml
#   conda activate stanmm
name: stanmm
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.14
  - cmdstan>=2.37
  - pip
  - pip:
      - .[formats,word]
