"""What a user asks for, checked in full before any work starts."""
