"""The grader: find each answer in a student's submission, run it, and turn its expected cost into marks."""
