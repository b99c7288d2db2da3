"""Yu, Weng and Rajagopal: PaToPa, and the regressions that it is built from."""
