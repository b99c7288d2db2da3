_target_: gridid.feeders.load_feeder
name: ieee34_regulated
