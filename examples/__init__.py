"""Methods to start your own from. `gridid examples` copies them."""
