_target_: gridid.feeders.SimBench
