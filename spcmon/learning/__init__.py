"""What is normal for a tag, learned from its history. Arrays in, results out; docs/learning.md has the method."""
