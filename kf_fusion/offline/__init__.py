"""What can be done with a whole recording: replay, smoothing, scoring, tuning, reports."""
