"""From a formula and a frame to labelled counts."""
