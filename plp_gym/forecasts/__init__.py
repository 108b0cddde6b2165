"""What a policy may know beforehand, from traffic other than the episode that it plays."""
