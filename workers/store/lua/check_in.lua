-- The holder of a turn says which stage its work is in, and learns whether to go on. With `saved`, it puts that work
-- aside, and the turn goes to the back of its queue.

local function others_wait()
  for _, queue in ipairs(QUEUES) do
    if redis.call('ZCARD', SENT[queue]) > 0 then return true end
    if queue == get('queue') then return false end
  end
end

local state = load_turn(args.turn)
if state and is_open_to_caller() then
  set('stage', args.stage)
  if args.saved then
    set('saved:' .. (state.chunk or base()), args.saved)
    if not get('run') then set('queue', args.queue) end
    reopen_turn(args.turn, {chunk = state.chunk, deaths = args.advanced and 0 or state.deaths, stalls = args.stalls})
  else
    reply.wanted, reply.others_wait = true, others_wait()
  end
end
