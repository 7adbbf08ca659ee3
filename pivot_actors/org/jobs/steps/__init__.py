"""Each kind of job: what admits it, what it does within one attempt, and what a user is told of its result."""
