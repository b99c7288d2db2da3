_target_: gridid.methods.RecordsIgnoredPhasor
name: records_ignored_phasor
