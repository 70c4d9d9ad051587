-- Every script starts with RECORD_FIELDS, CHANGES, this file, turns.lua and steps.lua.
--
-- A script touches only the keys that it is given, which keys.py describes: the shared ones and one job's.
-- Requests, runs, summaries and results are opaque text here: cjson would round their numbers.
-- Times are milliseconds on the Redis server's clock, the one clock that all machines share.

local args = cjson.decode(ARGV[1])
local job = args.job
local reply = {}

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local QUEUES = {'new', 'short', 'long'}

local ACTIVE, LEASES, WORKERS, ENGINES, POOL, METRICS, FITS, FITS_USED = unpack(KEYS, 1, 8)
local MESSAGES = {new = KEYS[9], short = KEYS[10], long = KEYS[11]}
local SENT = {new = KEYS[12], short = KEYS[13], long = KEYS[14]}
local JOB, ESTIMATES, IDEMPOTENCY = KEYS[15], KEYS[16], KEYS[17]

-- What JOB holds beside its record until the job ends, along with turn:<number>, outcome:<chunk> and
-- saved:<chunk>.
local WORKING_FIELDS = {'kind', 'request', 'engine', 'fits', 'run', 'queue', 'base', 'merged', 'scheduled',
  'next_chunk', 'paths', 'turns_opened', 'turns_open', 'stage'}

local function get(field) return redis.call('HGET', JOB, field) end
local function get_number(field) return tonumber(get(field)) end
local function set(...) redis.call('HSET', JOB, ...) end
local function record() return redis.call('HMGET', JOB, unpack(RECORD_FIELDS)) end
local function count(metric, amount) redis.call('HINCRBYFLOAT', METRICS, metric, amount) end

-- A worker names its engine, and may change only a job that runs on it.
local function is_open_to_caller()
  return redis.call('SISMEMBER', ACTIVE, job) == 1 and (args.engine == nil or args.engine == get('engine'))
end

-- The stored number of the run's chunk 0. Callers count chunks within the run. The store counts on through a
-- restart, so that the ids of estimates keep rising and late work from before it is always out of date.
local function base() return get_number('base') or 0 end

-- Lists appear in the reply only once they have an item: cjson cannot tell [] from {}.
local function add_to_reply(list, item)
  reply[list] = reply[list] or {}
  table.insert(reply[list], item)
end
