-- The scheduler: what the holder of a turn does next.

-- How far, per worker process, chunks may run ahead of the merged prefix. Bounds the stored outcomes.
local CHUNKS_AHEAD = 8

local function mergeable_outcomes(merged)
  local outcomes = {}
  while true do
    local outcome = get('outcome:' .. (merged + #outcomes))
    if not outcome then return outcomes end
    table.insert(outcomes, outcome)
  end
end

local function more_urgent_work_waits()
  local own = get('queue')
  for _, queue in ipairs(QUEUES) do
    if queue == own then return false end
    if redis.call('LLEN', MESSAGES[queue]) > 0 then return true end
  end
end

-- Give the turn the next chunk and open turns for idle workers; or close it, and return false.
local function assign_chunk(number, state, merged)
  local processes = math.max(1, redis.call('ZCARD', WORKERS))
  local next_chunk = math.max(get_number('next_chunk'), merged)
  local available = math.min(get_number('scheduled'), merged + CHUNKS_AHEAD * processes) - next_chunk
  if available <= 0 then
    close_turn(number)  -- other turns hold the unmerged chunks
    return false
  end
  if not args.just_taken and (args.time_is_up or more_urgent_work_waits()) then
    reopen_turn(number)
    return false
  end
  state.chunk = next_chunk
  save_turn(number, state)
  set('next_chunk', next_chunk + 1)
  for _ = 1, math.min(available - 1, processes - get_number('turns_open')) do open_turn() end
  return true
end

-- Sets reply.step, unless the turn is over.
local function next_step(number)
  local state = load_turn(number)
  if not state then return end
  local merged, first = get_number('merged'), base()
  if state.chunk and state.chunk < merged then state = {deaths = 0} end
  local step = {elapsed = (now - get_number('started_at')) / 1000}
  local outcomes = mergeable_outcomes(merged)
  if merged == first then
    step.kind = 'start'
  elseif #outcomes > 0 then
    step.kind, step.run, step.outcomes = 'merge', get('run'), outcomes
  elseif state.chunk or assign_chunk(number, state, merged) then
    step.kind, step.run, step.chunk = 'compute', get('run'), state.chunk - first
  else
    return
  end
  if step.kind ~= 'merge' then
    step.saved, step.stalls = get('saved:' .. (state.chunk or first)) or nil, state.stalls
  end
  reply.step = step
end
