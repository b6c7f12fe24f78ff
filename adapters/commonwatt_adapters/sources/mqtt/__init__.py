"""Messages on our topics are received in a persistent session, and acknowledged once they are stored."""
