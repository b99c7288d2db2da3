_target_: gridid.methods.JointMLChanges
name: joint_ml_changes
