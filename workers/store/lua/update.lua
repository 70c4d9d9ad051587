-- Move a job forward, or end it. With `if_merged`, only if nobody else has moved it since it was read.

-- The stream keeps the first and the latest estimates in full, and a few per doubling in between.
local FIRST_KEPT, LATEST_KEPT, KEPT_PER_DOUBLING = 512, 128, 8

local job = args.job

local function is_kept(merged)
  if merged <= FIRST_KEPT then return true end
  local _, bits = math.frexp(merged)
  return merged % (2 ^ (bits - 1) / KEPT_PER_DOUBLING) == 0
end

local function publish(estimate)
  redis.call('XADD', estimates_key(job), string.format('%d-0', estimate.merged),
    'progress', estimate.progress, 'result', estimate.result)
  local old = estimate.merged - LATEST_KEPT
  if not is_kept(old) then redis.call('XDEL', estimates_key(job), string.format('%d-0', old)) end
end

local function advance(run)
  local merged = get_number(job, 'merged')
  for chunk = merged, run.merged - 1 do redis.call('HDEL', job_key(job), 'outcome:' .. chunk) end
  count('chunks', run.merged - merged)
  count('paths', run.paths - get_number(job, 'paths'))
  set(job, 'run', run.state, 'merged', run.merged, 'scheduled', run.scheduled, 'queue', run.queue,
    'paths', run.paths, 'progress', run.progress, 'result', run.result)
end

local function drop_working_state()
  for _, field in ipairs(redis.call('HKEYS', job_key(job))) do
    local number = string.match(field, '^turn:(%d+)$')
    if number then
      redis.call('ZREM', LEASES, turn_id(job, number))
      for _, queue in ipairs(QUEUES) do redis.call('ZREM', sent_key(queue), turn_id(job, number)) end
    end
    if number or string.match(field, '^outcome:') then redis.call('HDEL', job_key(job), field) end
  end
  redis.call('HDEL', job_key(job), 'kind', 'request', 'fits', 'run', 'queue', 'merged', 'scheduled', 'next_chunk',
    'paths', 'turns_opened', 'turns_open')
end

local function count_ending(ending, seconds)
  count('ended:' .. ending.status, 1)
  if ending.error_code then count('failed:' .. ending.error_code, 1) end
  if ending.status ~= 'succeeded' then return end
  if ending.unreliable then count('unreliable_results', 1) end
  count('latency_sum', seconds)
  for _, bound in ipairs(args.latency_buckets) do
    if seconds <= tonumber(bound) then return count('latency:' .. bound, 1) end
  end
end

local function finish(ending)
  drop_working_state()
  redis.call('SREM', ACTIVE, job)
  set(job, 'status', ending.status, 'ended_at', now)
  if ending.result then set(job, 'result', ending.result, 'progress', 1) end
  if ending.error then
    set(job, 'error', ending.error)
    redis.call('HDEL', job_key(job), 'result')
  end
  -- Only here does anything start to expire. The record goes last, so a live key always has its job.
  for _, key in ipairs({estimates_key(job), get(job, 'idempotency_key') or nil}) do
    redis.call('PEXPIREAT', key, now + args.result_ttl)
  end
  redis.call('PEXPIREAT', job_key(job), now + args.result_ttl)
  reply.seconds = (now - get_number(job, 'created_at')) / 1000
  count_ending(ending, reply.seconds)
end

if is_active(job) and (args.if_merged == nil or args.if_merged == get_number(job, 'merged')) then
  reply.applied = true
  for _, estimate in ipairs(args.estimates) do publish(estimate) end
  if args.run then advance(args.run) end
  if args.ending then finish(args.ending) end
  redis.call('PUBLISH', CHANGES, job .. (args.ending and ' end\n' .. cjson.encode(record_of(job)) or ' estimate'))
end
if args.turn then next_step(job, args.turn) end
