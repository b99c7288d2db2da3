"""The five papers' experiments. Each module is a study; their settings are in conf/paper."""
