"""One file for each kind of experiment. `registry` finds every `Experiment` defined here."""
