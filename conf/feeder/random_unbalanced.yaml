_target_: gridid.feeders.random_unbalanced
buses: 40
