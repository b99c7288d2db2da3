_target_: gridid.feeders.SnrNoise
level: 92.0  # dB
