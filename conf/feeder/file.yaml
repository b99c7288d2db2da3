# An OpenDSS circuit, a pandapower JSON file, a MATPOWER case or a table of lines.
# Further settings: buses, model (balanced, three_phase or low_voltage), name, source and kv.
_target_: gridid.feeders.read_feeder
path: null
