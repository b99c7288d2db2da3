_target_: gridid.methods.AsRecorded
name: as_recorded
