"""Running a river step by step under a policy."""
