-- Queue a turn again at once, without waiting for its lease to run out.

reclaim_turn(args.job, args.turn, args.died)
