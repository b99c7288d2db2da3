_target_: gridid.feeders.ScaledLoads
