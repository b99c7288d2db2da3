_target_: gridid.feeders.load_feeder
name: ieee123_regulated
