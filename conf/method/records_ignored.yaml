_target_: gridid.methods.RecordsIgnored
name: records_ignored
