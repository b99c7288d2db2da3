_target_: gridid.methods.JointML
name: joint_ml
