"""Assembles the FastAPI application."""

from importlib.metadata import metadata

from fastapi import FastAPI
from fastapi.middleware import Middleware
from fastapi_offline import FastAPIOffline

from app.api import health, jobs, page
from app.api.backend import Backend
from app.api.guard import Guard
from app.api.middleware import Head, Rooted, cors
from app.api.problems import install_problem_handlers
from app.api.schema import complete_schema


def create_app(backend: Backend, on_loopback: bool = True) -> FastAPI:
    settings = backend.settings
    project = metadata("unbiased-pricer")
    # FastAPIOffline serves /docs from this process and not from an outside host.
    app = FastAPIOffline(
        title="Unbiased pricer",
        summary=project["Summary"],
        version=project["Version"],
        redoc_url=None,
        lifespan=lambda _: backend.running(),
        generate_unique_id_function=lambda route: route.name,
        middleware=[
            *([cors(settings.cors_origins)] if settings.cors_origins else []),
            Middleware(Guard, settings, on_loopback),
            Middleware(Head),
            Middleware(Rooted, settings.root_path),
        ],
    )
    app.state.backend = backend
    for router in (jobs.router, health.router, page.router):
        app.include_router(router)
    install_problem_handlers(app)
    app.add_exception_handler(jobs.NoMoreEvents, jobs.no_more_events)
    schema = complete_schema(app.openapi())
    app.openapi = lambda: schema  # type: ignore[method-assign]
    return app
