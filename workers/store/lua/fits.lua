-- Recall a fit or, given one, remember it. The least recently used make room.

if args.fit then
  redis.call('HINCRBY', FITS, 'bytes', #args.fit - redis.call('HSTRLEN', FITS, args.digest))
  redis.call('HSET', FITS, args.digest, args.fit)
  count('fits', 1)
else
  reply.fit = redis.call('HGET', FITS, args.digest) or nil
  if reply.fit then count('fits_reused', 1) end
end

if args.fit or reply.fit then
  redis.call('ZADD', FITS_USED, now, args.digest)
  while tonumber(redis.call('HGET', FITS, 'bytes')) > args.most_bytes do
    local oldest = redis.call('ZPOPMIN', FITS_USED)[1]
    if not oldest then  -- its index was deleted by hand
      redis.call('DEL', FITS)
      break
    end
    redis.call('HINCRBY', FITS, 'bytes', 0 - redis.call('HSTRLEN', FITS, oldest))
    redis.call('HDEL', FITS, oldest)
  end
  for _, key in ipairs({FITS, FITS_USED}) do redis.call('PEXPIREAT', key, now + args.ttl) end
end
