_target_: gridid.methods.JointMLRecords
name: joint_ml_records
