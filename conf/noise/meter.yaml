_target_: gridid.feeders.MeterNoise
level: 0.2  # accuracy class, in percent
