-- Store a chunk's outcome. However many workers compute a chunk, it is stored and merged once.

local chunk = base() + args.chunk

if is_open_to_caller() and chunk >= get_number('merged') then
  redis.call('HSETNX', JOB, 'outcome:' .. chunk, args.outcome)
end
if load_turn(args.turn) then
  save_turn(args.turn, {deaths = 0})
  next_step(args.turn)
end
