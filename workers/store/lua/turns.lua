-- The life of a turn: opened and sent, taken under a lease, closed.
--
-- A job that has not ended always has an open turn, and every open turn is either in a SENT set or
-- in LEASES. The heartbeat watches both, so no job depends on a message or a process surviving.
--
-- A turn's state is {chunk = the chunk it must compute, if any; deaths = processes lost on that work;
-- stalls = times that it was put aside with nothing gained; resent = whether it has had more than one message}.

local function turn_id(number) return job .. ':' .. number end

local function load_turn(number)
  local state = get('turn:' .. number)
  return state and cjson.decode(state)
end

local function save_turn(number, state) set('turn:' .. number, cjson.encode(state)) end

-- The caller publishes the message once the script has returned.
local function send_turn(number, queue)
  redis.call('ZADD', SENT[queue], now, turn_id(number))
  add_to_reply('send', {job, number, queue})
end

local function open_turn(state)
  local number = redis.call('HINCRBY', JOB, 'turns_opened', 1)
  redis.call('HINCRBY', JOB, 'turns_open', 1)
  save_turn(number, state or {deaths = 0})
  send_turn(number, get('queue'))
end

local function close_turn(number)
  redis.call('HDEL', JOB, 'turn:' .. number)
  redis.call('HINCRBY', JOB, 'turns_open', -1)
  redis.call('ZREM', LEASES, turn_id(number))
end

-- Pass a turn's work to a new turn at the back of the job's queue.
local function reopen_turn(number, state)
  close_turn(number)
  open_turn(state)
end

local function drop_turns_and_outcomes()
  for _, field in ipairs(redis.call('HKEYS', JOB)) do
    local number = string.match(field, '^turn:(%d+)$')
    if number then
      redis.call('ZREM', LEASES, turn_id(number))
      for _, queue in ipairs(QUEUES) do redis.call('ZREM', SENT[queue], turn_id(number)) end
    end
    if number or string.match(field, '^outcome:') or string.match(field, '^saved:') then
      redis.call('HDEL', JOB, field)
    end
  end
end
