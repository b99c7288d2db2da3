_target_: gridid.feeders.load_feeder
name: ieee37_regulated
