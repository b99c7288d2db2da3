"""The folders that commands write into, where only gridid's own files are ever replaced."""
