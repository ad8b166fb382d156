"""What looks at answers and asks for more runs."""
