"""Sound: WAV files, and their cochleagrams as trials."""
