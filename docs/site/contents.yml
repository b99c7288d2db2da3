root: README
subtrees:
  - entries:
      - file: docs/tutorial
  - caption: Guides
    entries:
      - file: docs/papers
      - file: docs/new-method
        entries:
          - file: docs/other-languages
      - file: docs/gate
      - file: docs/your-grid
        entries:
          - file: docs/meter-exports
      - file: docs/records
      - file: docs/changes
      - file: docs/contributing
  - caption: Reference
    entries:
      - file: docs/glossary
      - file: docs/protocol
      - file: docs/metrics
      - file: docs/commands
      - file: docs/running
      - file: docs/reports
      - file: docs/api/feeders
      - file: docs/api/methods
      - file: docs/api/benchmarks
  - caption: Feeders and data
    entries:
      - file: docs/feeders
      - file: docs/data
      - file: docs/three-phase
      - file: docs/low-voltage
      - file: docs/transformers
      - file: docs/network-files
  - caption: Methods
    entries:
      - file: docs/methods
        entries:
          - glob: docs/methods/*
      - file: docs/joint-ml
      - file: docs/preparation
  - caption: Results
    entries:
      - file: docs/results
        entries:
          - glob: results/*/leaderboard
          - glob: results/papers/*/README
          - glob: results/targets/*/README
      - file: docs/speed
  - caption: Development
    entries:
      - file: docs/architecture
      - file: CHANGELOG
