-- Lease a turn to the worker that received its message. A second copy of the message gets nothing.

local id = turn_id(args.turn)

-- The job then waits, and the turn is sent again, for a worker that can carry on with it.
local function is_for_other_workers()
  if (get_number('format') or 0) > args.format then return true end
  local engine = get('engine')
  return engine and engine ~= args.engine and (tonumber(redis.call('ZSCORE', ENGINES, engine)) or 0) > now
end

-- Drop all that another engine made of the request, and every turn but this one.
local function restart()
  local first = math.max(get_number('merged'), get_number('next_chunk')) + 1
  drop_turns_and_outcomes()
  redis.call('HDEL', JOB, 'fits', 'run', 'scheduled', 'result')
  set('base', first, 'merged', first, 'next_chunk', first, 'paths', 0, 'progress', 0, 'turns_open', 1)
  save_turn(args.turn, {deaths = 0})
  count('jobs_restarted', 1)
  reply.restarted = true
end

local function take(queue, sent_at)
  redis.call('ZREM', SENT[queue], id)
  local state = load_turn(args.turn)
  if not state then  -- its record was deleted by hand
    redis.call('SREM', ACTIVE, job)
    return
  end
  -- This may be the first message of a turn that was sent again, and then says nothing of those behind it.
  if not state.resent then redis.call('HSET', POOL, 'taken:' .. queue, sent_at) end
  if get('engine') ~= args.engine then
    if get('status') == 'queued' then set('status', 'running', 'started_at', now) else restart() end
    set('engine', args.engine, 'format', args.format, 'stage', 'planning')
    redis.call('ZADD', ENGINES, now + args.lease, args.engine)
  end
  redis.call('ZADD', LEASES, now + args.lease, id)
  next_step(args.turn)
  if reply.step then
    for _, field in ipairs({'kind', 'request', 'fits'}) do reply[field] = get(field) or nil end
  end
end

if not is_for_other_workers() then
  for _, queue in ipairs(QUEUES) do
    local sent_at = redis.call('ZSCORE', SENT[queue], id)
    if sent_at then
      take(queue, sent_at)
      break
    end
  end
end
