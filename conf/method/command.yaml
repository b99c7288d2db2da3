# A program in any language, which reads a folder of readings and writes a folder with its estimate.
# Further settings: track, uses, takes and files. See docs/other-languages.md.
_target_: gridid.methods.Command
name: null  # by default, that of its script
command: null
