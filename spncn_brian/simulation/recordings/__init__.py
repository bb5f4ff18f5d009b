"""What is recorded: how it is gathered, averaged over trials, and exported."""
