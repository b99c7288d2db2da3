_target_: gridid.methods.LinDistFlow
name: lindistflow
