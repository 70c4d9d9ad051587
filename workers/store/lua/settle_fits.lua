-- Give a job its fitted surfaces. However many workers fit them, all its chunks run on the first.

if is_open_to_caller() then
  redis.call('HSETNX', JOB, 'fits', args.fits)
  reply.fits = get('fits')
end
