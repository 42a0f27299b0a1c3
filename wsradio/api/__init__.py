"""Each command as a function that prints nothing and returns a result. `public.py` lists them."""
