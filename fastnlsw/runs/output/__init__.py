"""What a run writes to its folder, and reading that back: snapshots, checkpoints and plots."""
