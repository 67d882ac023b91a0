"""Jobs that join the parts: replaying a log, tuning on logs, and running a study."""
