"""Assembles the FastAPI application."""

from importlib.metadata import metadata

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

from app.api import health, jobs, page
from app.api.backend import Backend
from app.api.problems import install_problem_handlers
from app.api.schema import complete_schema


def create_app(backend: Backend) -> FastAPI:
    project = metadata("unbiased-pricer")
    # FastAPIOffline serves /docs from this process and not from an outside host.
    app = FastAPIOffline(
        title="Unbiased pricer",
        summary=project["Summary"],
        version=project["Version"],
        redoc_url=None,
        lifespan=lambda _: backend.running(),
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.backend = backend
    for router in (jobs.router, health.router, page.router):
        app.include_router(router)
    app.mount("/page", StaticFiles(directory=page.FOLDER))
    install_problem_handlers(app)
    schema = complete_schema(app.openapi())
    app.openapi = lambda: schema  # type: ignore[method-assign]
    return app
