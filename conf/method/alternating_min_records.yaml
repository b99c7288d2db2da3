_target_: gridid.methods.AlternatingMinRecords
name: alternating_min_records
