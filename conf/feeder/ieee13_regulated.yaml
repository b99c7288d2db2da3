_target_: gridid.feeders.load_feeder
name: ieee13_regulated
