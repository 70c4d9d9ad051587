-- Extend a turn's lease, unless the turn is over.

redis.call('ZADD', LEASES, 'XX', now + args.lease, turn_id(args.turn))
