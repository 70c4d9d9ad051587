-- Send a turn whose message seems lost, unless it has been taken or sent again since that was found.

local sent_at = tonumber(redis.call('ZSCORE', SENT[args.queue], turn_id(args.turn)))

if sent_at and sent_at <= args.sent_by then
  local state = load_turn(args.turn)
  if state then
    state.resent = true
    save_turn(args.turn, state)
  end
  send_turn(args.turn, args.queue)
end
