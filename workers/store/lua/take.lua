-- Lease a turn to the worker that received its message. A second copy of the message gets nothing.

local job, id = args.job, turn_id(args.job, args.turn)

local function take(queue, sent_at)
  redis.call('ZREM', sent_key(queue), id)
  redis.call('HSET', POOL, 'taken:' .. queue, sent_at)
  if not load_turn(job, args.turn) then  -- its record was deleted by hand
    redis.call('SREM', ACTIVE, job)
    return
  end
  redis.call('ZADD', LEASES, now + args.lease, id)
  if get(job, 'status') == 'queued' then set(job, 'status', 'running', 'started_at', now) end
  next_step(job, args.turn)
  if reply.step then
    for _, field in ipairs({'kind', 'request', 'fits'}) do reply[field] = get(job, field) or nil end
  end
end

-- A record in another release's format stays where it is, and is sent again for that release's workers.
local format = get_number(job, 'format')
if format == nil or format == args.format then
  for _, queue in ipairs(QUEUES) do
    local sent_at = redis.call('ZSCORE', sent_key(queue), id)
    if sent_at then
      take(queue, sent_at)
      break
    end
  end
end
