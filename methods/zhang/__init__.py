"""Zhang, Wang, Weng and Zhang: topology and line parameters with no angles."""
