"""The course assignment: its kit, its grader and `paces play`."""
