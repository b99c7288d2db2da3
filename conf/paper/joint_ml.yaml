# Not a paper: the targets of gridid's own estimator. `all` leaves it out.
title: The targets of joint_ml
studies: [exactness, shapes, noise, faults, field, partial, homes, speed, leaderboard, hidden_loads]
first_seed: 4000  # the method was developed on seeds 100 to 123, and 3000 to 3199
runs: 3
bound_runs: 5
samples: 500
feeders: [ieee8, ieee13, ieee37, ieee69, ieee123]
noise_levels: [0.001, 0.01, 0.1]
partial: {observability: 0.6, noise_level: 0.01}
faults: {source_drift: 0.01, missing: 0.05, outliers: 0.01}
meter_class: 0.01
large_buses: 1000
large_homes: 300
shapes: {trees: 200, meshes: 60, least_buses: 20, most_buses: 150}
quick: {runs: 1, bound_runs: 1, feeders: [ieee8, ieee13], large_buses: 150, large_homes: 20,
        shapes: {trees: 4, meshes: 2, most_buses: 30}}
