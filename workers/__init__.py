"""Runs pricing jobs on Celery workers, with Redis as the one record of what is left to do."""
