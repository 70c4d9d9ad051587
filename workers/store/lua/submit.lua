-- Accept a job, or find the one that its idempotency key already stands for.

-- Running jobs need room to finish, so new ones are refused before the server's memory is full.
local MEMORY_SHARE = 0.8

local function memory_is_short()
  local info = redis.pcall('INFO', 'memory')
  if type(info) ~= 'string' then return false end
  local limit = tonumber(string.match(info, '\nmaxmemory:(%d+)')) or 0
  return limit > 0 and tonumber(string.match(info, '\nused_memory:(%d+)')) > MEMORY_SHARE * limit
end

local earlier = args.idempotency_key and redis.call('GET', args.idempotency_key)
local job = earlier or args.job

if earlier then
  if get(job, 'fingerprint') ~= args.fingerprint then reply.refusal = 'key_reused' end
elseif redis.call('SCARD', ACTIVE) >= args.max_jobs then
  reply.refusal = 'too_many_jobs'
elseif memory_is_short() then
  reply.refusal = 'memory_short'
else
  set(job, 'format', args.format, 'release', args.release, 'owner', args.owner, 'status', 'queued',
    'progress', 0, 'client_reference', args.client_reference, 'created_at', now,
    'kind', args.kind, 'request', args.request, 'queue', args.queue, 'merged', 0, 'next_chunk', 0, 'paths', 0)
  if args.idempotency_key then
    redis.call('SET', args.idempotency_key, job)
    set(job, 'idempotency_key', args.idempotency_key, 'fingerprint', args.fingerprint)
  end
  redis.call('SADD', ACTIVE, job)
  count('jobs_accepted', 1)
  open_turn(job)
end

if not reply.refusal then
  reply.job = job
  reply.record = record_of(job)
end
