-- Give a job its fitted surfaces. However many workers fit them, all its chunks run on the first.

if is_active(args.job) then
  redis.call('HSETNX', job_key(args.job), 'fits', args.fits)
  reply.fits = get(args.job, 'fits')
end
