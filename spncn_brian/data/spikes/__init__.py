"""Files of recorded spikes."""
