"""What training learns from: speech, rooms and noises, mixed and encoded."""
