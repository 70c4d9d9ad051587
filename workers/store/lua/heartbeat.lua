-- Record the state of a pool, and list whatever work has been dropped, by anyone.

local BATCH = 200  -- per heartbeat, so that a recovery never stalls the worker

local function record_pool()
  for _, name in ipairs(args.consuming) do redis.call('ZADD', WORKERS, now + args.lease, name) end
  for _, name in ipairs(args.absent) do redis.call('ZREM', WORKERS, name) end
  if #args.consuming > 0 then redis.call('ZADD', ENGINES, now + args.lease, args.engine) end
  for _, key in ipairs({WORKERS, ENGINES}) do redis.call('ZREMRANGEBYSCORE', key, '-inf', now) end
end

-- After a silence every lease looks overdue, though Redis may have been the one away. Live holders get
-- time to renew before any is presumed dead.
local function leases_can_be_judged()
  local pool = redis.call('HMGET', POOL, 'last_beat', 'calm_until')
  local calm_until = tonumber(pool[2]) or 0
  if now - (tonumber(pool[1]) or 0) > args.lease / 2 then calm_until = now + args.lease / 2 end
  redis.call('HSET', POOL, 'last_beat', now, 'calm_until', calm_until)
  return now >= calm_until
end

local function due(key, before) return redis.call('ZRANGE', key, '-inf', before, 'BYSCORE', 'LIMIT', 0, BATCH) end

-- Queues are first in, first out. So a turn's message is lost, and not merely waiting, if the queue is
-- empty or a later turn has been taken. A wrong guess costs one message: only one copy gets the lease.
local function list_lost_turns(queue)
  local before = now - args.lease / 2
  if redis.call('LLEN', MESSAGES[queue]) > 0 then
    before = math.min(before, (tonumber(redis.call('HGET', POOL, 'taken:' .. queue)) or 0) - 1)
  end
  for _, id in ipairs(due(SENT[queue], before)) do add_to_reply('lost', {id, queue, before}) end
end

record_pool()
if leases_can_be_judged() then
  for _, id in ipairs(due(LEASES, now)) do add_to_reply('overdue', id) end
end
for _, queue in ipairs(QUEUES) do list_lost_turns(queue) end
