"""A cursor that moves towards the hand that is imagined. Usage: cursor.py [URL [FRAMES]]"""

import asyncio
import sys

from rtsource.client import AsyncClient


async def main(url="http://127.0.0.1:8000", frames="inf"):
    position, remaining = 0.0, float(frames)
    async for summary in AsyncClient(url).summaries():
        index = summary.pairs["motor"].laterality
        if index is not None and "artifact" not in summary.quality.flags:
            # Imagining the left hand quietens the right hemisphere, so the index rises.
            position = max(-20.0, min(20.0, position - index))
        print(f"{summary.timestamp:.3f} {index or 0:+.2f} |{' ' * round(20 + position) + 'o':41}|", flush=True)
        if (remaining := remaining - 1) <= 0:
            break


asyncio.run(main(*sys.argv[1:]))
