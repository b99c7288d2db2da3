_target_: gridid.feeders.random_feeder
buses: 200
