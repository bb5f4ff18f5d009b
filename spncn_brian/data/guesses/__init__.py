"""Every guess about what a file means. Each is shown, with the option that overrules it."""
