"""Lin and Zhu: line parameters of a known topology when some buses have no meter."""
