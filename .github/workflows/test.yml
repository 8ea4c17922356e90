name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  quick:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest]
        python: ["3.10", "3.14"]
        include:
          - os: windows-latest
            options: -Ccmake.args=-TClangCL
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install torch torchvision --index-url https://download.pytorch.org/whl/cpu
      - run: pip install --verbose ".[test]" ${{ matrix.options }}
        shell: bash
      - run: python tests/install_check.py native
      - run: python -m pytest --numprocesses=auto -m "not slow"
        env:
          PYTHONUTF8: "1"

  msvc:
    runs-on: windows-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: pip install --verbose .
      - run: python tests/install_check.py native
      - run: dtcwt-torch check

  slow:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make test
      - run: make test-cuda
      - run: make test-slow
