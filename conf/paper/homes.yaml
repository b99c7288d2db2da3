# Not a paper: further targets of gridid's own estimator for homes. `all` leaves it out.
title: The targets of joint_ml_homes on many transformers, and under broken assumptions
studies: [transformers, records, assumptions]
seeds: [8000, 8001, 8002, 8003, 8004]  # it was developed on seeds 100 to 123 and 7000 to 7004
samples: 2016  # three weeks at 15 minutes
most_samples: 11520
most_meters: 3000
quick: {seeds: [8000], samples: 400, most_samples: 800, most_meters: 100}
