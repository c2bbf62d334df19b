"""What the stages that work on labels share."""
