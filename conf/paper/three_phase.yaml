# Not a paper: the targets of gridid's own estimator on unbalanced feeders. `all` leaves it out.
title: The targets of joint_ml on unbalanced feeders whose regulators act
studies: [feeders]
feeders: [ieee13_regulated, ieee34_regulated, ieee37_regulated, ieee123_regulated, random_unbalanced]
seeds: [9000, 9001, 9002]  # the method was developed on seeds 100 to 123
samples: 1344  # two weeks at 15 minutes
quick: {feeders: [ieee13_regulated], seeds: [9000], samples: 400}
