"""The drivers of a date: the steady state, perfect foresight and the master equation, and what they return."""
