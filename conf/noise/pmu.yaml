_target_: gridid.feeders.PmuNoise
level: 0.01  # accuracy class, in percent
