"""The store and Celery's queues on a real server, with the test in the role of the workers."""

from pricing import parse_request
from pricing.engine import run_chunk, start
from workers.broker import Sender, create_celery
from workers.settings import Settings
from workers.store import keys, record
from workers.store.turns import Outcome, Turn, TurnStore
from workers.store.update import Update
from workers.turn import take_turn


class Stage:
    def __init__(self, server):
        self.url, self.redis = server.url, server.client
        self.celery = create_celery(server.url)
        self.store = self.store_on(engine=None)

    def store_on(self, engine):
        return TurnStore(self.redis, Settings(lease=1), Sender(self.celery), engine)

    def submit(self, request, key=None):
        return self.store.jobs.submit(parse_request(request), "", key).id

    def job(self, job_id):
        return record.read_job(job_id, "", self.redis.hmget(keys.job(job_id), record.FIELDS))

    def receive(self):
        """Take the most urgent message off Celery's queues."""
        with self.celery.connection_for_read() as connection:
            for queue in keys.QUEUES:
                if message := connection.default_channel.basic_get(keys.celery_queue(queue), no_ack=True):
                    assert message.content_type == "application/json"
                    return Turn(*message.payload[0])
        return None

    def begin(self, request, processes):
        """Make a job's first estimate. Returns its turn and that turn's next step."""
        self.store.heartbeat([f"process-{index}" for index in range(processes)])
        self.submit(request)
        turn, request = self.receive(), parse_request(request)
        self.store.take(turn)
        run = start(request)
        run = run.absorb(run_chunk(request, run.chunk(0)))
        return turn, self.store.update(turn, Update(0, [run]), time_is_up=False)

    def deposit(self, turn, step, request):
        outcome = Outcome(summary=run_chunk(parse_request(request), step.run.chunk(step.chunk)))
        return self.store.deposit(turn, step.chunk, outcome, time_is_up=False)

    def finish_all(self):
        while turn := self.receive():
            take_turn(self.store, turn)
