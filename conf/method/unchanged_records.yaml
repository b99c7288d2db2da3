_target_: gridid.methods.UnchangedRecords
name: unchanged_records
