"""Blakely and Reno: phases by ensemble clustering, and the pairing of meters with transformers."""
