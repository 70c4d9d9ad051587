"""The app that `celery -A workers` finds, set up from the same PRICER_* variables as the rest of the service."""

from workers.logs import warn_of_unknown_variables
from workers.settings import SettingsError, load_settings
from workers.worker import create_worker

warn_of_unknown_variables()
try:
    app = create_worker(load_settings().joining_serve())
except SettingsError as error:
    raise SystemExit(f"Error: {error}") from None
