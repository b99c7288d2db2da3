name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: .ci/run
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: gate
          path: results/runs/gate.xml
  slow:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: make slow
  elsewhere:  # the README's commands for a machine with no make
    strategy:
      fail-fast: false
      matrix:
        include:
          - {os: macos-latest, bin: .venv/bin}
          - {os: windows-latest, bin: .venv/Scripts}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: python -m venv .venv
      - run: ${{ matrix.bin }}/python -m pip install -c constraints.txt -e ".[dev]"
      - run: ${{ matrix.bin }}/gridid run experiment=tour
      - run: ${{ matrix.bin }}/pytest -q -n 2
      - run: ${{ matrix.bin }}/gridid gate
