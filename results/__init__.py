"""The committed scores that ship with the package: the leaderboards and the gate's baseline."""
