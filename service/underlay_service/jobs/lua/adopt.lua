-- Hands the jobs of a key that has got a name to that owner, oldest first.
local old, new = ARGV[1], ARGV[2]
sweep(1000)
local ids = call('ZRANGE', key('jobs', old), 0, 999)
for _, id in ipairs(ids) do
  local job, record = load(id), key('job', id)
  call('ZREM', key('jobs', old), id)
  if job then
    local unfinished = job.expires_at and 0 or 1
    call('ZREM', EXPIRY, receipt(job))
    account(old, 'bytes', -job.bytes)
    account(old, 'jobs', -unfinished)
    job.owner = new
    account(new, 'bytes', job.bytes)
    account(new, 'jobs', unfinished)
    if job.expires_at then call('ZADD', EXPIRY, job.expires_at, receipt(job)) end
    call('HSET', record, 'owner', new)
    call('ZADD', key('jobs', new), call('INCR', key('sequence', new)), id)
    if job.idempotency then
      local moved = key('idempotency', new .. ':' .. string.match(job.idempotency, '[^:]+$'))
      call('DEL', job.idempotency)
      call('SET', moved, id)
      call('HSET', record, 'idempotency', moved)
      if job.expires_at then call('PEXPIREAT', moved, job.expires_at) end
    end
  end
end
return #ids
