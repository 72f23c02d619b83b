"""/v1/jobs/{id}/result and the files that come with it."""

from contextlib import suppress
from typing import Annotated

from fastapi import Path, Response
from fastapi.concurrency import run_in_threadpool

from app.api.access import User, guarded_router
from app.api.downloads import file_answer, send_file
from app.api.jobs import JobId
from app.api.openapi import described
from app.api.problems import answers
from app.api.service import TheService
from gramian.results import Analysis, Comparison, Reduction, Simulation
from worker.store import jobs
from worker.tasks import OUTPUT_FILE, RENDERED_FILES, RESULT_FILE

router = guarded_router("Results")


@router.get(
    "/v1/jobs/{id}/result",
    response_model=Reduction | Analysis | Comparison | Simulation,
    responses=answers(404, 409),
    description=described("The result of a job that has succeeded.", "/v1/jobs/$JOB/result"),
)
def get_result(id: JobId, service: TheService, user: User) -> Response:
    job = jobs.get(service.store, user, id)
    return send_file(jobs.file(service.store, job), RESULT_FILE, as_download=False)


@router.get(
    "/v1/jobs/{id}/files/{name}",
    response_class=Response,
    responses=file_answer(".npy", ".html", ".svg", ".png", ".json") | answers(404, 409, 413, 507),
    description=described(
        """One of the files that the result lists: arrays such as the projections `V.npy` and `W.npy`, and
        `report.html`, `plot.svg` and `plot.png`, which are drawn when they are first asked for.""",
        "/v1/jobs/$JOB/files/V.npy",
        flags="-O",
    ),
)
async def get_file(
    id: JobId, name: Annotated[str, Path(examples=["report.html"])], service: TheService, user: User
) -> Response:
    job = await run_in_threadpool(jobs.get, service.store, user, id)
    path = jobs.file(service.store, job, name)
    if name in RENDERED_FILES and not path.exists():
        source = {"verb": job.verb, "path": str(path.with_name(RESULT_FILE)), "request": job.request}
        async with service.helpers.scratch() as scratch:
            await service.helpers.run(
                user, "figures.render", scratch, name=name, title=job.system_name, **source
            )
            with suppress(FileNotFoundError):  # The job was deleted meanwhile.
                (scratch / OUTPUT_FILE).replace(path)
    return send_file(path, name)
