"""One steady clock for all topics, and the time of each beam."""
