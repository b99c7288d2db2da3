_target_: gridid.feeders.VoltageDriven
