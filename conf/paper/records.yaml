# Not a paper: the targets of gridid's own estimator when it is given records. `all` leaves it out.
title: The targets of joint_ml_records
studies: [feeders]
feeders: [ieee13, ieee37, ieee69, ieee123, random, ieee13_regulated, ieee37_3ph, european_lv, random_lv]
seeds: [9000, 9001, 9002, 9003]  # the method was developed on seeds 100 to 105
samples: 1344  # two weeks at 15 minutes
quick: {feeders: [ieee13], seeds: [9000], samples: 400}
