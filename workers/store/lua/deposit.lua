-- Store a chunk's outcome. However many workers compute a chunk, it is stored and merged once.

local job = args.job

if is_active(job) and args.chunk >= get_number(job, 'merged') then
  redis.call('HSETNX', job_key(job), 'outcome:' .. args.chunk, args.outcome)
end
if load_turn(job, args.turn) then
  save_turn(job, args.turn, {deaths = 0})
  next_step(job, args.turn)
end
