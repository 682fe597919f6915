"""A bar that grows with the power of the left hand area. Usage: feedback_bar.py [URL [FRAMES]]"""

import itertools
import sys

from rtsource.client import Client

url = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000"
frames = int(sys.argv[2]) if len(sys.argv) > 2 else None

for summary in itertools.islice(Client(url).summaries(), frames):
    if "artifact" not in summary.quality.flags:
        nanoampere_metres = 1e9 * summary.regions["left motor"].power ** 0.5
        print(f"{nanoampere_metres:5.1f} nAm {'#' * round(2 * nanoampere_metres):60.60}", end="\r", flush=True)
