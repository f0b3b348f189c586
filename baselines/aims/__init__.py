"""What laws for trips are trained and tuned for, and the drives that judge them."""
