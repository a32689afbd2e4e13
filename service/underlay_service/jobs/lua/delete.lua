-- Cancels an unfinished job, or removes a finished one.
local id, owner, request = ARGV[1], ARGV[2], ARGV[3]
local job = load(id)
if not job or job.owner ~= owner then return {'missing'} end
if job.status == 'queued' or job.status == 'running' then
  call('HSET', key('job', id), 'cancelled_by', request)
  end_job(job, 'cancelled')
elseif job.cancelled_by ~= request then -- else this is a retry, after a lost reply
  if job.idempotency then call('DEL', job.idempotency) end
  release(receipt(job))
  return {'removed'}
end
return {'cancelled', call('HGETALL', key('job', id))}
