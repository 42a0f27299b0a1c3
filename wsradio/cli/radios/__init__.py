"""Radios by themselves: finding them, recording from them and transmitting on them."""
