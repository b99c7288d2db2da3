"""Xu, Dominguez-Garcia, Veeravalli and Sauer: voltage sensitivities, and control with them."""
