# An OpenDSS circuit, a pandapower JSON file, a MATPOWER case or a table of lines.
_target_: gridid.feeders.read_feeder
path: null
