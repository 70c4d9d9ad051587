-- What is stored where. Every script starts with RECORD_FIELDS, this file, turns.lua and steps.lua.
--
-- Requests, runs, summaries and results are opaque text here: cjson would round their numbers.
-- Times are milliseconds on the Redis server's clock, the one clock that all machines share.

local args = cjson.decode(ARGV[1])
local reply = {}

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local QUEUES = {'new', 'short', 'long'}

local ACTIVE = 'pricer:active'    -- set: the jobs that have not ended
local LEASES = 'pricer:leases'    -- sorted set: turns being worked on, by the end of their lease
local WORKERS = 'pricer:workers'  -- sorted set: the worker processes that consume, by when that is in doubt
local POOL = 'pricer:pool'        -- hash: last_beat, calm_until, taken:<queue>
local METRICS = 'pricer:metrics'  -- hash: counters
local FITS = 'pricer:fits'        -- hash: the latest fitted surfaces by digest, and `bytes`, their total size
local FITS_USED = 'pricer:fits-used'  -- sorted set: those digests, by when each was last used
local CHANGES = 'pricer:changes'  -- channel: "<job> estimate", or "<job> end" and on the next line its record

-- hash: the record (see record.py) and, until the job ends, kind, request, fits, run, queue, merged,
-- scheduled, next_chunk, turns_opened, turns_open, turn:<number> and outcome:<chunk>
local function job_key(job) return 'pricer:job:' .. job end
-- stream: partial estimates, each under the number of chunks merged into it
local function estimates_key(job) return 'pricer:estimates:' .. job end
-- list: Celery's messages
local function queue_key(queue) return 'pricer:queue:' .. queue end
-- sorted set: turns waiting in that list, by when they were sent
local function sent_key(queue) return 'pricer:sent:' .. queue end

local function get(job, field) return redis.call('HGET', job_key(job), field) end
local function get_number(job, field) return tonumber(get(job, field)) end
local function set(job, ...) redis.call('HSET', job_key(job), ...) end
local function record_of(job) return redis.call('HMGET', job_key(job), unpack(RECORD_FIELDS)) end
local function is_active(job) return redis.call('SISMEMBER', ACTIVE, job) == 1 end
local function count(metric, amount) redis.call('HINCRBYFLOAT', METRICS, metric, amount) end

-- Lists appear in the reply only once they have an item: cjson cannot tell [] from {}.
local function add_to_reply(list, item)
  reply[list] = reply[list] or {}
  table.insert(reply[list], item)
end
