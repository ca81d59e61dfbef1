"""What the questions share: the tuned numbers, the gauge, and the ladder of bond dimensions."""
