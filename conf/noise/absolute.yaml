_target_: gridid.feeders.AbsoluteNoise
level: 1.0e-4  # pu, on voltages
