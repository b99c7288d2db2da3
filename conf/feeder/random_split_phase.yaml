_target_: gridid.feeders.random_neighbourhood
transformers: 15
split_phase: true
