_target_: gridid.feeders.RelativeNoise
level: 0.0  # times each signal's standard deviation
