# Not a paper: the targets of gridid's own estimator on feeders that change. `all` leaves it out.
title: The targets of joint_ml_changes
studies: [feeders]
feeders: [ieee13, ieee37, ieee69, ieee123, ieee13_regulated, european_lv]
seeds: [9000, 9001, 9002, 9003]  # the method was developed on seeds 100 to 105
samples: 1344  # two weeks at 15 minutes
quick: {feeders: [ieee13], seeds: [9000], samples: 500}
