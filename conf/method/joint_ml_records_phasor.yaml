_target_: gridid.methods.JointMLRecordsPhasor
name: joint_ml_records_phasor
