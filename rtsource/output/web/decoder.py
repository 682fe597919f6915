"""Routes for the decoder. Like a baseline, it travels as bytes."""

import io

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from rtsource.frames import DecoderState
from rtsource.output.web.common import BYTES, ConditionMap, Controls, NameInPath, problems, still_map


def routes(controls: Controls) -> APIRouter:
    router = APIRouter(prefix="/v1/decoder")

    @router.get("", responses=problems(503))
    def decoder() -> DecoderState:
        """The setting `decode` names its labels."""
        return controls.ready().decoder.state()

    @router.delete("", status_code=204, responses=problems(503))
    def forget_trials() -> None:
        controls.ready().decoder.load(None)

    @router.get("/file", response_class=Response, responses={200: {"content": BYTES}, **problems(503)})
    def download_decoder() -> Response:
        controls.ready().decoder.save(file := io.BytesIO())
        return Response(file.getvalue(), media_type="application/octet-stream")

    @router.put("/file", responses=problems(422, 503), openapi_extra={"requestBody": {"content": BYTES}})
    async def upload_decoder(request: Request) -> DecoderState:
        await run_in_threadpool(controls.ready().decoder.load, io.BytesIO(await request.body()))
        return await run_in_threadpool(decoder)

    @router.get("/maps/{label:path}", response_model=ConditionMap, responses=problems(404, 422, 503))
    def decoder_map(label: NameInPath, band: int | None = None) -> Response:
        """How each point's power goes with this label's score: in one of the decoder's bands, or in its strongest."""
        run = controls.ready()
        return still_map(run.source_space, "decoder", "dB", run.decoder.pattern(label, band))

    return router
