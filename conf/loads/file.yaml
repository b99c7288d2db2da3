_target_: gridid.feeders.FileLoads
path: null
