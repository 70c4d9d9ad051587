-- Accept a job, or name the one that its idempotency key already stands for.

-- Running jobs need room to finish, so new ones are refused before the server's memory is full.
local MEMORY_SHARE = 0.8

local function memory_is_short()
  local info = redis.call('INFO', 'memory')
  local limit = tonumber(string.match(info, '\nmaxmemory:(%d+)')) or 0
  return limit > 0 and tonumber(string.match(info, '\nused_memory:(%d+)')) > MEMORY_SHARE * limit
end

local earlier = IDEMPOTENCY and redis.call('GET', IDEMPOTENCY)

if earlier and earlier ~= args.vanished then
  reply.earlier = earlier
elseif redis.call('SCARD', ACTIVE) >= args.max_jobs then
  reply.refusal = 'too_many_jobs'
elseif memory_is_short() then
  reply.refusal = 'memory_short'
else
  set('format', args.format, 'release', args.release, 'owner', args.owner, 'status', 'queued',
    'progress', 0, 'client_reference', args.client_reference, 'created_at', now,
    'kind', args.kind, 'request', args.request, 'queue', args.queue, 'merged', 0, 'next_chunk', 0, 'paths', 0)
  if IDEMPOTENCY then
    redis.call('SET', IDEMPOTENCY, job)
    set('idempotency_key', IDEMPOTENCY, 'fingerprint', args.fingerprint)
  end
  redis.call('SADD', ACTIVE, job)
  count('jobs_accepted', 1)
  open_turn()
  reply.record = record()
end
