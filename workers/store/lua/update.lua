-- Move a job forward, or end it. With `if_merged`, only if nobody else has moved it since it was read.

-- The stream keeps the first and the latest estimates in full, and a few per doubling in between.
local FIRST_KEPT, LATEST_KEPT, KEPT_PER_DOUBLING = 512, 128, 8

local first = base()

local function is_kept(merged)
  if merged <= FIRST_KEPT then return true end
  local _, bits = math.frexp(merged)
  return merged % (2 ^ (bits - 1) / KEPT_PER_DOUBLING) == 0
end

local function publish(estimate)
  local function entry_id(merged) return string.format('%d-0', first + merged) end
  redis.call('XADD', ESTIMATES, entry_id(estimate.merged), 'progress', estimate.progress, 'result', estimate.result)
  local old = estimate.merged - LATEST_KEPT
  if not is_kept(old) then redis.call('XDEL', ESTIMATES, entry_id(old)) end
end

local function advance(run)
  local before, merged = get_number('merged'), first + run.merged
  for chunk = before, merged - 1 do redis.call('HDEL', JOB, 'outcome:' .. chunk, 'saved:' .. chunk) end
  count('chunks', merged - before)
  local earlier = get_number('paths')
  count('paths', run.paths >= earlier and run.paths - earlier or run.paths)  -- fewer, if the run began again
  set('run', run.state, 'merged', merged, 'scheduled', first + run.scheduled, 'queue', run.queue,
    'paths', run.paths, 'progress', run.progress, 'result', run.result, 'stage', run.stage)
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
  drop_turns_and_outcomes()
  redis.call('HDEL', JOB, unpack(WORKING_FIELDS))
  redis.call('SREM', ACTIVE, job)
  set('format', args.ended_format, 'status', ending.status, 'ended_at', now)
  if ending.result then set('result', ending.result) end
  if ending.status == 'succeeded' then set('progress', 1) end
  if ending.error then
    set('error', ending.error)
    redis.call('HDEL', JOB, 'result')
  end
  -- Only here does anything start to expire.
  for _, key in ipairs({JOB, ESTIMATES, IDEMPOTENCY}) do redis.call('PEXPIREAT', key, now + args.result_ttl) end
  reply.seconds = (now - get_number('created_at')) / 1000
  count_ending(ending, reply.seconds)
end

if is_open_to_caller() and (args.if_merged == nil or first + args.if_merged == get_number('merged')) then
  reply.applied = true
  for _, estimate in ipairs(args.estimates) do publish(estimate) end
  if args.run then advance(args.run) end
  if args.ending then finish(args.ending) end
  redis.call('PUBLISH', CHANGES, job .. (args.ending and ' end\n' .. cjson.encode(record()) or ' estimate'))
end
if args.turn then next_step(args.turn) end
