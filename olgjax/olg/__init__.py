"""The economy, written once: its parts, its state, and what happens at one date."""
