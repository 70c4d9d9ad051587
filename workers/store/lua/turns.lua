-- The life of a turn: opened and sent, taken under a lease, closed.
--
-- A job that has not ended always has an open turn, and every open turn is either in a `sent` set or
-- in LEASES. The heartbeat watches both, so no job depends on a message or a process surviving.
--
-- A turn's state is {chunk = the chunk it must compute, if any; deaths = processes lost on that work}.

local function turn_id(job, number) return job .. ':' .. number end

local function split_turn_id(id)
  local job, number = string.match(id, '^(.*):(%d+)$')
  return job, tonumber(number)
end

local function load_turn(job, number)
  local state = get(job, 'turn:' .. number)
  return state and cjson.decode(state)
end

local function save_turn(job, number, state) set(job, 'turn:' .. number, cjson.encode(state)) end

-- Queue the Celery task for a turn, in version 2 of Celery's message protocol. Sending it from here, and
-- not from a client afterwards, makes it one atomic and durable write with the change that called for it.
local function send_turn(job, number, queue)
  local id = turn_id(job, number)
  redis.call('ZADD', sent_key(queue), now, id)
  redis.call('LPUSH', queue_key(queue), cjson.encode({
    ['content-type'] = 'application/json',
    ['content-encoding'] = 'utf-8',
    headers = {lang = 'py', task = 'pricer.take_turn', id = id},
    properties = {delivery_tag = id .. '@' .. now, delivery_info = {exchange = '', routing_key = queue_key(queue)}},
    body = cjson.encode({{job, number}, {}, {}}),
  }))
end

local function open_turn(job, state)
  local number = redis.call('HINCRBY', job_key(job), 'turns_opened', 1)
  redis.call('HINCRBY', job_key(job), 'turns_open', 1)
  save_turn(job, number, state or {deaths = 0})
  send_turn(job, number, get(job, 'queue'))
end

local function close_turn(job, number)
  redis.call('HDEL', job_key(job), 'turn:' .. number)
  redis.call('HINCRBY', job_key(job), 'turns_open', -1)
  redis.call('ZREM', LEASES, turn_id(job, number))
end

-- Pass a turn's work to a new turn at the back of the job's queue.
local function reopen_turn(job, number, state)
  close_turn(job, number)
  open_turn(job, state)
end

-- Take a leased turn from its holder. One that has cost too many processes is left for the caller to
-- fail; should the caller die first, the lease is still overdue and the next heartbeat reports it again.
local function reclaim_turn(job, number, died)
  if not redis.call('ZSCORE', LEASES, turn_id(job, number)) then return end
  local state = load_turn(job, number)
  if not state then  -- its record was deleted by hand
    redis.call('ZREM', LEASES, turn_id(job, number))
    redis.call('SREM', ACTIVE, job)
    return
  end
  if died then state.deaths = state.deaths + 1 end
  if state.deaths >= args.max_deaths then
    add_to_reply('poisoned', job)
  else
    reopen_turn(job, number, state)
    add_to_reply('reclaimed', job)
    count('turns_reclaimed', 1)
  end
end
