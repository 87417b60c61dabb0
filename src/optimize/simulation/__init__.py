"""Running a river step by step under a policy, and the ledger of what it earned."""
