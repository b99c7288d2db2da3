_target_: gridid.methods.EventTracker
name: event_tracker
