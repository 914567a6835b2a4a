"""The trips that `hon-gpu demo` analyses."""

from pathlib import Path

DEMO_TRIPS = Path(__file__).parent / "sioux_falls_simulated_trips.csv.gz"
DEMO_NOTE = (
    "These trips are simulated for hon_gpu, and are not the paper's. They run on the Sioux-2016 network by S. Hörl, "
    "made from OpenStreetMap data, with homes and facilities by Chakirov and Fourie."
)
