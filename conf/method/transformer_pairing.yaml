_target_: gridid.methods.TransformerPairing
name: transformer_pairing
