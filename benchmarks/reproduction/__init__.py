"""What every reproduction shares: measuring its studies, judging its claims, and its page."""
