_target_: gridid.methods.StreamingLinDistFlow
name: streaming_lindistflow
