# Any argument of the classes named by _target_ can be set too, as in loads.step_minutes=1.
defaults:
  - _self_
  - feeder: ieee13
  - loads: households
  - noise: relative
  - method: all
  - experiment: null
  - override hydra/launcher: joblib
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

samples: 500
observability: 1.0
seed: 0
split: test  # or train or validation, which have generated feeders and seeds of their own
stand_in: false  # whether the test split too has a generated feeder for each seed
held_out: 96  # further samples, kept back for voltage_error
sensors:
  _target_: gridid.feeders.Sensors
records:  # with any setting here, method=all means the methods that correct records
  _target_: gridid.feeders.RecordErrors
changes:  # with any setting here, method=all means the methods that find changes
  _target_: gridid.feeders.Events
prepared: false  # whether methods get corrected readings: false, true, or both as two rows

output: results/runs/default
timeout: 600  # seconds for one fit
mlflow:
  enabled: true
  uri: ${oc.env:MLFLOW_TRACKING_URI,null}  # null: an SQLite file in the output folder
  experiment: ${oc.env:MLFLOW_EXPERIMENT_NAME,gridid}

hydra:
  output_subdir: null  # each row holds its own configuration
  job:
    name: gridid
  sweep:
    dir: ${output}
    subdir: ""
