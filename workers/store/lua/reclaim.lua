-- Take a leased turn from its holder, and queue its work again. One that has cost too many processes is left for
-- the caller to fail; should the caller die first, the lease is still there for the next heartbeat to find.

local lease_end = tonumber(redis.call('ZSCORE', LEASES, turn_id(args.turn)))

if lease_end and (lease_end <= now or not args.if_overdue) then
  local state = load_turn(args.turn)
  local deaths = state and state.deaths + (args.died and 1 or 0)
  if not state then  -- its record was deleted by hand
    redis.call('ZREM', LEASES, turn_id(args.turn))
    redis.call('SREM', ACTIVE, job)
  elseif deaths >= args.max_deaths then
    reply.poisoned = true
  else
    reopen_turn(args.turn, {chunk = state.chunk, deaths = deaths, stalls = state.stalls})
    count('turns_reclaimed', 1)
    reply.reclaimed = true
  end
end
