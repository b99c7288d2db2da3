_target_: gridid.feeders.Households
