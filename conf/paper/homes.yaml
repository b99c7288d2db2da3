# Not a paper: further targets of gridid's own estimator for homes. `all` leaves it out.
title: The targets of joint_ml_homes on many transformers, and under broken assumptions
studies: [transformers, records, assumptions]
seeds: [7000, 7001, 7002, 7003, 7004]  # the method was developed on seeds 100 to 123
samples: 2016  # three weeks at 15 minutes
most_samples: 11520
most_meters: 3000
quick: {seeds: [7000], samples: 400, most_samples: 800, most_meters: 100}
