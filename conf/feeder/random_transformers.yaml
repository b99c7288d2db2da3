_target_: gridid.feeders.random_neighbourhood
transformers: 4
