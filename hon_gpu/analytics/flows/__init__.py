"""Route a demand by the route choice that the trips showed."""
