name: tests
on: [push, pull_request]

jobs:
  # GitHub's Ubuntu has conda, so .ci/run installs CmdStan and tests both engines.
  linux:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version-file: .python-version
      - run: .ci/run

  # With only the extra `docs` installed. The built site can be downloaded from the run.
  manual:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version-file: .python-version
      - run: make docs
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: build/site

  systems:
    strategy:
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version-file: .python-version
      - run: pip install ".[dev]"
      - run: pytest -n auto

  # The oldest version of each library that pyproject.toml allows, among them ArviZ 0.23.
  lowest:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version-file: .python-version
      - run: pip install uv
      - run: uv pip install --system --resolution lowest-direct ".[formats]"
      - run: pip install ".[dev]"
      - run: pytest -n auto

  # The oldest CmdStan that each cmdstanpy takes, from cmdstanpy's own installer.
  cmdstan:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        include:
          - { cmdstan: "2.35.0", cmdstanpy: "<2" }
          - { cmdstan: "2.37.0", cmdstanpy: ">=2" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version-file: .python-version
      - uses: actions/cache@v4
        with:
          path: |
            ~/.cmdstan
            ~/.cache/stanmm
          key: cmdstan-${{ matrix.cmdstan }}-${{ hashFiles('stan_templates/**') }}
          restore-keys: cmdstan-${{ matrix.cmdstan }}-
      - run: pip install ".[dev]" "cmdstanpy${{ matrix.cmdstanpy }}"
      - run: python -m cmdstanpy.install_cmdstan --version ${{ matrix.cmdstan }} --cores 4
      - run: "stanmm doctor | grep 'cmdstan: works'"
      - run: pytest -m cmdstan --require-cmdstan -n 2
